"""Figures, movies and the report. They draw stored numbers and measure nothing."""
