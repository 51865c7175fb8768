title: A critical patch size
description: >
  Cells that leave a patch are lost, so the equation's population persists only if the patch is longer
  than π √(D / r), here π. A few hundred cells need a longer one. After Skellam, Biometrika 38 (1951).
  Simplified: one dimension, and x is in units of the patch's length. The cells' rates are ours.
parameters: {length: 4, capacity: 100}   # cells per unit length
domain: {x: [0.05, 0.95], spacing: 0.1, cross_section: capacity * length}
time:
  save: {every: 10, until: 100}
populations:
  cells:
    diffusion: 1 / length**2
    birth: 1.5
    death: 0.5 + rho
    boundary: 0
    initial: 0.5
ibm: {algorithm: gillespie, start: random}
pde: {refine: 16}
measures:
  mean_density: {mean: rho}
sweep:
  length: {from: 2.5, to: 5, count: 11}
realisations: 64
seed: 1
