# Hexagons whose centres lie beyond the end sites: one law is read there, and one is held at x = 0.
domain: {x: [0, 2], y: [0, 1], spacing: 0.25, cross_section: 4000, lattice: hexagonal}
time: {step: 0.01, save: [1]}
populations:
  cells: {diffusion: 0.05, birth: 3 * exp(-x / 0.6), death: x, initial: 1}
