# Figure 3 of Chaplain, Lorenzi and Macfarlane (arXiv 1812.05872).
title: "Figure 3: higher β, faster invasion"
description: Figure 2's set-up for three values of β.
parameters: {beta: 4e-6, gamma: 1.2, P: 120e4, mu: 4.166e-7}
domain: {x: [0, 100], spacing: 0.1}
time: {step: 2e-3, save: {every: 0.5, until: 15}}
pressure: (gamma + 1) / gamma * rho**gamma
populations:
  cells:
    mobility: mu
    growth: atan(beta * (P - p)) / (2 * pi)
    initial: 2e4 * exp(-4e-3 * x**2)
sweep:
  beta: [1.5e-6, 4e-6, 4e-5]
realisations: 3
seed: 1
plots: {times: [15], movie: true}
