title: How many cells it takes before the PDE is good to 5%
description: >
  A Fisher wave is pulled by its leading edge, where cells are few, so whole cells slow it down.
  The search finds the number N on a full site at which the answer turns to yes.
parameters: {N: 100}
domain: {x: [0, 40], spacing: 0.25, cross_section: 4 * N}
time: {save: {every: 2, until: 12}}
populations:
  cells: {diffusion: 1, growth: 1 - rho, initial: x < 5}
threshold: {parameter: N, from: 10, to: 1e5, scale: log}
realisations: {from: 8, to: 256}
seed: 1
