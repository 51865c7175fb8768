"""Fronts, speeds, discrepancies and fits, and the tables that hold them."""
