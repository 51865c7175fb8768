title: Fitting a scratch assay (simulated data)
description: >
  The Porous-Fisher model, fitted to data that cellpop's IBM simulated with D = 2000 and r = 0.05 on
  this lattice. The data are means over columns of 50 µm. scripts/simulate_assay.py makes such data.
parameters: {D: 1000, r: 0.03, K: 1.7e-3}
domain: {x: [5, 1895], spacing: 10, cross_section: 1430}
pressure: rho / K
populations:
  cells:
    mobility: D
    growth: r * (1 - p)
    initial: {file: scratch_assay_simulated.csv}
observations: {file: scratch_assay_simulated.csv, bin: 50}
fit: {D: [100, 10000], r: [0.001, 0.2]}
fitting: {methods: [pde, mean_field]}
realisations: 100
seed: 1
units: {length: µm, time: h, density: cells/µm²}
