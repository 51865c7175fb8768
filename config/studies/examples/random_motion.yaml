title: Random movement and logistic growth
description: >
  The Fisher–KPP equation. The PDE's front nears the speed 2 √(D r) = 2 from below; the IBM's is
  slower, since no fraction of a cell runs ahead.
parameters: {D: 1, r: 1, cells_per_site: 1000}
domain: {x: [0, 220], spacing: 0.25, cross_section: cells_per_site / 0.25}
time:
  save: {every: 2, until: 80}
pressure: rho
populations:
  cells:
    diffusion: D
    growth: r * (1 - p)
    initial: x < 5
realisations: 4
seed: 1
