# Figure 6 of Chaplain, Lorenzi and Macfarlane (arXiv 1812.05872).
title: "Figure 6: mixing"
description: The growing cells are the more mobile, and leave the resting cells behind.
parameters: {beta: 4e-5, P: 1e5, A1: 1.25e4, A2: 2.5e4}
domain: {x: [0, 100], spacing: 0.1}
time: {step: 2e-3, save: {every: 5, until: 190}}
pressure: 2 * rho
populations:
  growing:
    mobility: 1.25e-5
    growth: atan(beta * (P - p)) / (2 * pi)
    initial: A1 * exp(-0.06 * x**2)
  resting:
    mobility: 2.5e-7
    initial: where(13 < x < 29, A2 * exp(-6e-3 * (x - 14)**2), 0)
realisations: 1
seed: 1
plots: {times: [100, 150, 190], movie: true}
