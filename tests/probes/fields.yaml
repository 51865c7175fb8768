title: Taxis, a fixed wall, a ring and a law that reads the coordinates, at a chosen step
domain: {x: [0, 2], y: [0, 1.5], spacing: 0.5, periodic: [y], cross_section: 4e6}
time: {save: [0.5, 1]}
pressure: rho**2
fields:
  c: {initial: x, diffusion: 0.5, consumption: c * a / (1 + c), boundary: {x: [no_flux, 1]}}
populations:
  a: {mobility: 0.2, taxis: {c: 0.3}, growth: c - b, initial: 0.5 * (y < 1)}
  b: {diffusion: 0.1, growth: a - x / 2, initial: 0.25}
