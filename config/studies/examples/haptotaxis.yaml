title: Haptotaxis
description: Cells degrade a matrix that stays put, and climb the gradient that this leaves.
parameters: {sensitivity: 0.1}
domain: {x: [0, 12], spacing: 0.05, cross_section: 20000}
time:
  save: {every: 0.5, until: 20}
pressure: rho
fields:
  matrix:
    initial: 1 - exp(-x**2)
    consumption: 2 * matrix * rho
populations:
  cells:
    mobility: 0.05
    taxis: {matrix: sensitivity}
    growth: 0.5 * (1 - p)
    initial: max(1 - x**2, 0)
sweep:
  sensitivity: [0, 0.1, 0.2]
realisations: 4
seed: 1
