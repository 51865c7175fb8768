"""Formulas as syntax trees: parsing, evaluation, derivatives and interval bounds."""
