title: Selection among many phenotypes
description: >
  A phenotype u drifts at random, cells divide fastest at u = h, and all compete through their total,
  which tends to (a − √(β b)) / d. After Lorenzi, Chisholm and Clairambault, Biol. Direct 11 (2016), and
  the individual-based model of Ardaševa and others, Phys. Rev. E 102 (2020). Simplified: one
  population in a constant environment, with 101 classes and rates of our own.
parameters: {a: 2, b: 1.5, h: 0.4, d: 1e-4, beta: 0.01}
time:
  save: {every: 2, until: 16}
populations:
  cells:
    classes:
      u: {from: -1, to: 1, count: 101}
    growth: a - b * (u - h)**2 - d * cells
    switch: {previous: beta / 0.02**2, next: beta / 0.02**2}
    initial: 100 * exp(-((u + 0.5) / 0.1)**2)
measures:
  mean_phenotype: {integral: sum(u * cells) / cells}
realisations: 32
seed: 1
