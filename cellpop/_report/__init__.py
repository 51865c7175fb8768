"""The report: an offline page that answers first whether the PDE can stand in for the cells."""
