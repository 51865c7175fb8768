title: Logistic or Gompertz growth? (simulated data)
description: >
  With no domain, the cells are one well-mixed population. Both laws are fitted to three wells, which
  scripts/simulate_growth_curve.py drew from Gompertz's law with N0 = 2000, r = 0.03 and K = 50000.
parameters: {gompertz: 1, N0: 1000, r: 0.05, K: 40000}
populations:
  cells:
    growth: where(gompertz, r * log(K / max(rho, 1)), r * (1 - rho / K))
    initial: N0
sweep: {gompertz: [0, 1]}
observations: {file: growth_curve_simulated.csv, columns: {cells: [A1, A2, A3]}}
fit: {N0: [100, 1e4], r: [0.001, 1], K: [1e4, 1e6]}
fitting: {noise: proportional}
realisations: 20
units: {time: h}
