"""A study file, checked as a whole, and the model that it gives at each sweep point."""
