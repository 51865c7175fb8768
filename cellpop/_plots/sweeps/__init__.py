"""The figures that sum up a sweep. They alone use seaborn, which is slow to import."""
