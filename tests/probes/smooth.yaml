title: The implicit stepper on a solution so smooth that rounding does not change its steps
domain: {x: [0, 3], spacing: 0.25, cross_section: 1000}
time: {step: 2e-3, save: [0.5]}
pressure: rho
populations:
  growing: {mobility: 1, growth: 2 - p, initial: 1 - x / 4}
  resting: {mobility: 2, initial: 0.25 + x / 8}
seed: 1
