# Figure 4 of Chaplain, Lorenzi and Macfarlane (arXiv 1812.05872).
title: "Figure 4: stiffer pressure, sharper fronts"
description: >
  The paper's step is unstable at γ = 2, which starts at 50 P, so the step is left to the program.
  The PDE starts from the formula, whose tail runs ahead of the IBM's last cell (insets).
parameters: {beta: 4e-5, gamma: 1.2, P: 120e5, mu: 4.166e-8}
domain: {x: [0, 100], spacing: 0.1}
time: {save: {every: 1, until: 15}}
pressure: (gamma + 1) / gamma * rho**gamma
populations:
  cells:
    mobility: mu
    growth: atan(beta * (P - p)) / (2 * pi)
    initial: 2e4 * exp(-4e-3 * x**2)
sweep:
  gamma: [1.2, 1.5, 2]
realisations: 2
seed: 1
pde: {start: exact}
plots: {times: [15], insets: true}
