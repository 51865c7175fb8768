title: Convergence as the lattice is refined
description: >
  χ → 0 with τ ∝ χ², at a fixed mobility and a fixed number of cells per site. This is the
  paper's formal limit.
parameters: {chi: 0.1, cells_per_site: 1e4}
domain: {x: [0, 16], spacing: chi, cross_section: cells_per_site / chi}
time: {step: 0.1 * chi**2, save: {every: 2, until: 16}}
pressure: rho
populations:
  tissue:
    mobility: 1
    growth: 1 - p
    initial: max(1 - exp((x - 2) / sqrt(2)), 0) # the exact wave
sweep:
  chi: [0.2, 0.1, 0.05, 0.025, 0.0125]
realisations: 16
seed: 1
pde: {tolerance: 2e-7} # so that the finest grids are not limited by the time step
convergence: true
