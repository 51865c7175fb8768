title: A dose, which shortens the chosen step
domain: {x: [0, 2], spacing: 1, cross_section: 1e4}
time: {save: [10]}
pressure: rho
fields:
  clock: {initial: 0, production: 1}
populations:
  cells: {diffusion: 0.01, growth: -2 * (5 < clock < 5.3), initial: 1}
