title: The paper's laws, with both samplers and the implicit stepper
domain: {x: [0, 6], spacing: 0.1}
time: {step: 2e-3, save: [1, 2.001]}
pressure: 1.8 * rho**1.2
populations:
  growing: {mobility: 2e-7, growth: atan(4e-6 * (1.2e6 - p)), initial: 4e4 * (x < 1)}
  resting: {mobility: 4e-7, initial: 2e4 * (1 <= x < 2)}
seed: 1
