title: Gompertz growth, uptake that runs out, and a pole that crowds come near
domain: {x: [0, 3], spacing: 0.2, cross_section: 150}
time: {save: [4]}
pressure: 0.1 * rho / (1 - rho)
fields:
  c: {initial: 1, diffusion: 0.1, consumption: rho * (c > 0)}
populations:
  cells: {mobility: 1, growth: log(0.92 / rho), initial: 0.5 * (x < 1)}
