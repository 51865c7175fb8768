"""Where the cells live: the grid of sites, the irregular lattices, and maps between them."""
