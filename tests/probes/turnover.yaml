title: Births and deaths that cancel, and set in only after the start
time: {save: [100]}
populations:
  a: {birth: 0.5 * rho**4 / (1e20 + rho**4), death: 0.5 * rho**4 / (1e20 + rho**4), initial: 1}
  b: {influx: 1e5}
seed: 1
