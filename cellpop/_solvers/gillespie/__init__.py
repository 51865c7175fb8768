"""The IBM in continuous time, one event after another."""
