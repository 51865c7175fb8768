"""A study resolved into numbers: one model for each sweep point."""
