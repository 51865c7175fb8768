"""What is decided from the results of many points: where to run next, and what they show."""
