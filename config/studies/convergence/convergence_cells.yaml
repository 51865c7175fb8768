title: Convergence as the cells per site increase
description: >
  At a fixed lattice the IBM approaches the mean field, and its distance from the PDE levels off
  at the lattice's bias.
parameters: {cells_per_site: 1e4}
domain: {x: [0, 16], spacing: 0.1, cross_section: cells_per_site / 0.1}
time: {step: 1e-3, save: {every: 2, until: 16}}
pressure: rho
populations:
  tissue:
    mobility: 1
    growth: 1 - p
    initial: max(1 - exp((x - 2) / sqrt(2)), 0) # the exact wave
sweep:
  cells_per_site: {from: 10, to: 1e6, count: 6, scale: log}
realisations: 256
seed: 1
convergence: true
