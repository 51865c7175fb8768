title: Few cells in three dimensions, with chances above a half
domain: {x: [0, 3], y: [0, 2], z: [0, 2], spacing: 1}
time: {step: 0.15, save: [3]}
pressure: rho
populations:
  cells: {diffusion: 1, growth: 0.2, initial: 2 * (x + y + z == 2)}
