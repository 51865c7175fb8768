"""Figures and movies of a study's results. They draw stored numbers and measure nothing."""
