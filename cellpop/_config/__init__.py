"""The study file's format: reading its YAML, and checking that against the schema of keys."""
