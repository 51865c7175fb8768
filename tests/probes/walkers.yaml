# Gillespie's algorithm with no step, on sites that are all alike.
domain: {x: [1, 12], y: [1, 6], spacing: 1, periodic: [y]}
time: {step: 0.02, save: [2]}
ibm: {algorithm: gillespie, start: random}
populations:
  cells: {diffusion: 1, birth: 0.5, death: 0.03 * rho, initial: 0.4}
