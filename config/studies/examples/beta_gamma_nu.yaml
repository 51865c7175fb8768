title: Which of β, γ and the ν ratio governs the speed, and which the discrepancy
description: >
  Growing cells behind a resting layer, as in Figure 5, with the steepness β of the growth law,
  the stiffness γ of the pressure law and the ratio of the mobilities varied together. The
  pressure is scaled so that a full site holds 5,000 cells at every γ.
parameters: {beta: 4e-5, gamma: 1, nu_ratio: 0.5, P: 1e5, K: 5e4, nu: 0.1}
domain: {x: [0, 32], spacing: 0.1}
time: {step: 2.5e-4, save: {every: 2.5, until: 20}}
pressure: P * (rho / K)**gamma
populations:
  growing:
    nu: nu * nu_ratio
    growth: atan(beta * (P - p)) / (2 * pi)
    initial: where(x < 6, K * (1 - x**2 / 72), 0)
  resting:
    nu: nu
    initial: where(6 <= x < 14, K / 2 * (14 - x) / 8, 0)
sample:
  method: saltelli
  count: 64
  ranges:
    beta: {from: 1e-5, to: 1e-4, scale: log}
    gamma: {from: 1, to: 3}
    nu_ratio: {from: 0.125, to: 2, scale: log}
realisations: 4
seed: 1
front_level: K / 4 # half height would change its level as the growing cells break through
plots: {parameters: [nu_ratio, beta, gamma]}
