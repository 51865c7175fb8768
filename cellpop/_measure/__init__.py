"""Measure stored runs: fronts, speeds, discrepancies and misfits, and the answer that they give."""
