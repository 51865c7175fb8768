"""The command line, and the public functions that run a study and open its results."""
