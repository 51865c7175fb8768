# yaml-language-server: $schema=config/study.schema.json
title: A growing colony
parameters: {beta: 4e-5, P: 1e5}
domain: {x: [0, 40], spacing: 0.1}
time:
  save: {every: 2, until: 60} # with no `step`, a safe one is chosen
pressure: 2 * rho
populations:
  cells:
    mobility: 1e-5
    growth: atan(beta * (P - p)) / (2 * pi)
    initial: P / 2 * max(1 - (x / 5)**2, 0)
sweep:
  beta: [1e-5, 2e-5, 4e-5]
realisations: 8
seed: 1
