# All cores, with jobs held back so that together they fit in memory. Set this to your machine's.
cores: all
resources:
  mem_mb: 8000
retries: 1
