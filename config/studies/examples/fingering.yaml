# After Lorenzi, Lorz and Perthame, Kinetic and Related Models 10 (2017); the set-up is known to
# us at second hand.
title: Fingering against the mobility ratio
description: >
  Growing cells spread from a corner into resting ones. Each ratio runs on two lattices, to show
  which features are the grid's own.
parameters: {ratio: 2, chi: 0.45, gamma: 30, cells_per_site: 1000}
domain: {x: [0, 45], y: [0, 45], spacing: chi, cross_section: cells_per_site / chi**2}
time:
  # Stated, since verifying a chosen step would cost several times the runs themselves.
  step: where(chi < 0.3 and ratio != 1, 1.25e-6, 2.5e-6)
  save: {every: 0.05, until: 1}
pressure: (gamma + 1) / gamma * rho**gamma
populations:
  growing:
    mobility: max(ratio, 1)
    growth: 200 / pi * atan(4 * (30 - p))
    initial: 0.1 * exp(-0.5 * (x**2 + y**2))
  resting:
    mobility: max(1 / ratio, 1)
    initial: 0.8 * exp(-5e-7 * (x**2 + y**2))
sweep:
  ratio: [0.5, 1, 2]
  chi: [0.45, 0.225]
methods: [ibm, pde]
pde: {start: exact, refine: 2, tolerance: 2e-4, reference: 1}
seed: 1
plots: {movie: true}
