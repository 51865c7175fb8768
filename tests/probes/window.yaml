# A window on a field, briefer than a step, that alone seeds a population.
time: {save: [8]}
fields:
  c: {initial: 0, production: 5, consumption: c}
populations:
  a: {initial: 1e6, switch: {b: 0.01 * (2 < c < 2.001)}}
  b: {death: 0.1}
