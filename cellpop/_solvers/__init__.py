"""The IBM, the mean field, the PDE and the travelling waves. They know no files."""
