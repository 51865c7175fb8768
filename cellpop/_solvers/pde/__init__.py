"""The continuum model, by finite volumes."""
