title: A spheroid
description: One octant, with the walls through its centre as mirrors.
domain: {x: [0, 7], y: [0, 7], z: [0, 7], spacing: 0.25, cross_section: 6400}
time:
  save: {every: 0.5, until: 6}
pressure: rho**2
populations:
  cells:
    mobility: 1
    growth: 1 - p
    initial: x**2 + y**2 + z**2 < 4
seed: 1
