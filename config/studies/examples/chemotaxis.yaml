title: Chemotaxis
description: Cells climb the gradient of an attractant that diffuses in from the right wall and decays.
parameters: {sensitivity: 2}
domain: {x: [0, 10], spacing: 0.1, cross_section: 5000}
time:
  save: {every: 1, until: 40}
pressure: rho
fields:
  attractant:
    initial: 0
    diffusion: 2
    consumption: 0.05 * attractant
    boundary: {x: [no_flux, 1]}
populations:
  cells:
    mobility: 0.2
    diffusion: 0.02
    taxis: {attractant: sensitivity}
    initial: max(1 - ((x - 3) / 2)**2, 0)
realisations: 4
seed: 1
