title: The dose that cures half
description: >
  A tumour with a resistant minority is irradiated on five days, and survives each fraction by the
  linear-quadratic law. The search finds the dose per fraction at which half of the realisations
  lose every cell, for three sizes of tumour. No PDE can give this number.
parameters: {dose: 2, size: 1000, alpha: 0.3, beta: 0.03, resistance: 2}
time: {step: 0.01, save: {every: 1, until: 10}}
populations:
  sensitive: {initial: 0.9 * size, birth: 0.15, death: 0.05}
  resistant: {initial: 0.1 * size, birth: 0.1, death: 0.05}
events:
  - at: {from: 1, every: 1, until: 5}
    survival:
      sensitive: exp(-alpha * dose - beta * dose**2)
      resistant: exp(-(alpha * dose + beta * dose**2) / resistance)
measures:
  living: {integral: sensitive + resistant}
  resistant_cells: {integral: resistant}
threshold: {parameter: dose, from: 0, to: 12, output: extinct_share, value: 0.5}
sweep:
  size: [100, 1e4, 1e6]
realisations: {from: 16, to: 256}
methods: [ibm]
seed: 1
units: {time: days}
