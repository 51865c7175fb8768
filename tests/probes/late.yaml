domain: {x: [0, 29.5], spacing: 0.5, cross_section: 1e4}
time: {step: 0.01, save: [4]}
populations:
  a: {diffusion: 1, growth: 10 * (x > 20) * (t > 2) * (1 - rho), initial: x < 2}
