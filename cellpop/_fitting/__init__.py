"""Estimate a model's parameters from observations by maximum likelihood, with their intervals."""
