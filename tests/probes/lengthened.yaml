title: A smooth front whose chosen step is lengthened
domain: {x: [0, 15], spacing: 0.5, cross_section: 1000}
time: {save: [3]}
populations:
  cells: {diffusion: 1, growth: 1 - rho, initial: x < 5}
seed: 1
