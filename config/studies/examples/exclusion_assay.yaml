title: A scratch assay as an exclusion process
description: >
  One cell fits on a site. Cells jump, and put their daughters, only into empty neighbours, and their
  column averages are compared with the Fisher–KPP equation. After Simpson, Landman and Hughes,
  Physica A 389 (2010). Simplified: continuous time in place of random sequential updates, and our
  own scratch. Each run lasts three mean times between a cell's attempts to divide.
parameters: {proliferation: 0.01, confluence: 0.2}   # per attempt to jump, and at the start
domain: {x: [1, 200], y: [1, 20], spacing: 1, periodic: [y]}
time:
  save: {every: 0.5 / proliferation, until: 3 / proliferation}
populations:
  cells:
    diffusion: 0.25
    room: 1 - rho
    birth: proliferation
    daughter: neighbour
    initial: confluence * (abs(x - 100.5) > 30)
ibm: {algorithm: gillespie, start: random}
compare: {average: [y], bin: 5}
front_level: confluence / 2
sweep:
  proliferation: [0.002, 0.01, 0.05, 0.25, 1]
  confluence: [0.05, 0.2, 0.6]
realisations: 64
seed: 1
