title: Wave speed against β
description: Figure 2's laws, from a colony with no tail and for long enough that a wave settles.
parameters:
  beta: 4e-6
  gamma: 1.2
  P: 120e4
  K: (P * gamma / (gamma + 1))**(1 / gamma) # the homeostatic density
domain: {x: [0, 80], spacing: 0.05}
time: {step: 1e-3, save: {every: 4, until: 160}}
pressure: (gamma + 1) / gamma * rho**gamma
populations:
  cells:
    mobility: 4.166e-7
    growth: atan(beta * (P - p)) / (2 * pi)
    initial: K * max(1 - (x / 5)**2, 0)
sweep:
  beta: [5e-7, 1e-6, 1.5e-6, 4e-6, 1e-5, 2e-5, 4e-5]
realisations: 8
seed: 1
