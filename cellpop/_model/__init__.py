"""The equations of one sweep point as plain numbers and formulas, and their identity."""
