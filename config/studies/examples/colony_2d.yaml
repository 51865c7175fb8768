title: A round colony
domain: {x: [-10, 10], y: [-10, 10], spacing: 0.2, cross_section: 2500}
time:
  save: {every: 0.25, until: 10}
pressure: rho**2
populations:
  cells:
    mobility: 1
    growth: 1 - p
    initial: x**2 + y**2 < 2
realisations: 2
seed: 1
plots: {movie: true}
