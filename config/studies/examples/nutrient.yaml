title: Nutrient-limited growth
description: Cells turn a diffusing nutrient into more cells, so cells plus nutrient is conserved.
parameters: {uptake: 1}
domain: {x: [0, 30], spacing: 0.2, cross_section: 5000}
time:
  save: {every: 1, until: 24}
pressure: rho
fields:
  nutrient:
    initial: 1
    diffusion: 0.2
    consumption: uptake * nutrient * rho
populations:
  cells:
    mobility: 1
    growth: uptake * nutrient
    initial: 0.5 * max(1 - (x / 3)**2, 0)
realisations: 4
seed: 1
