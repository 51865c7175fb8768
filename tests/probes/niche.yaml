# Finer boxes beyond the end sites: one law is read up to the walls, and one is held at x = 0.
domain: {x: [0, 2], spacing: 0.25, cross_section: 400}
time: {step: 0.01, save: [1]}
pde: {refine: 4}
populations:
  cells: {diffusion: 0.05, birth: 3 * exp(-x / 0.6), death: x, initial: 1}
