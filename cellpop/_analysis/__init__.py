"""What a model's equations imply before any run: ranges, step limits, validity and cost."""
