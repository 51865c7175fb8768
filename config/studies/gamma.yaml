title: Wave speed against γ
description: >
  Figure 2's growth and mobility, from a colony with no tail. The pressure law is scaled so that
  a full site holds 3,000 cells at every γ.
parameters: {gamma: 2, beta: 4e-6, P: 120e4, K: 6e4}
domain: {x: [0, 60], spacing: 0.05}
time: {save: {every: 3, until: 120}}
pressure: P * (rho / K)**gamma
populations:
  cells:
    mobility: 4.166e-7
    growth: atan(beta * (P - p)) / (2 * pi)
    initial: K * max(1 - (x / 5)**2, 0)
sweep:
  gamma: [1, 1.2, 1.5, 2, 3, 4, 6]
realisations: 8
seed: 1
