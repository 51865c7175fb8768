# Figure 2 of Chaplain, Lorenzi and Macfarlane (arXiv 1812.05872).
title: "Figure 2: travelling fronts"
description: The Gaussian tail grows in place, so this front has not yet slowed to the wave's speed.
parameters: {beta: 4e-6, gamma: 1.2, P: 120e4, mu: 4.166e-7}
domain: {x: [0, 100], spacing: 0.1}
time: {step: 2e-3, save: {every: 0.5, until: 20}}
pressure: (gamma + 1) / gamma * rho**gamma
populations:
  cells:
    mobility: mu
    growth: atan(beta * (P - p)) / (2 * pi)
    initial: 2e4 * exp(-4e-3 * x**2)
realisations: 3
seed: 1
plots: {times: [10, 15, 20], movie: true}
