"""Estimates of parameters from observations."""
