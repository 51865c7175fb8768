title: Segregation and mixing against the mobility ratio
description: >
  Figure 5's laws, with ν₁ / ν₂ swept across 1. Below 1 the growing cells push the resting layer
  ahead of them; above 1 they break through it and travel alone. The lattice is fine, because on
  a coarse one the growing cells leak through the layer at ratios well below 1.
parameters: {nu_ratio: 0.5, beta: 4e-5, P: 1e5, nu: 0.4}
domain: {x: [0, 65], spacing: 0.025}
time: {step: 2e-4, save: {every: 3, until: 120}}
pressure: 2 * rho
populations:
  growing:
    nu: nu * nu_ratio
    growth: atan(beta * (P - p)) / (2 * pi)
    initial: where(x < 3, P / 2 * (1 - x**2 / 18), 0)
  resting:
    nu: nu
    initial: where(3 <= x < 4.5, P / 4 * (4.5 - x) / 1.5, 0)
sweep:
  nu_ratio: [0.1, 0.25, 0.5, 0.75, 0.85, 1, 1.15, 4 / 3, 1.6, 2]
realisations: 8
seed: 1
