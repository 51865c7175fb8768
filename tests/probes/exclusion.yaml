# Gillespie's algorithm, daughters beside their mothers, walls, a shape and nonlocal fields.
domain: {x: [1, 12], y: [1, 6], spacing: 1, inside: (x - 6)**2 + (y - 3)**2 > 2}
time: {step: 0.02, save: [2]}
ibm: {algorithm: gillespie, start: random}
fields:
  near: {convolve: rho, kernel: "max(1 - distance / 2, 0)"}
  everyone: {integral: rho}
populations:
  cells:
    diffusion: 0.5
    taxis: {near: 0.2}
    room: 1 - rho
    birth: 1
    death: 0.01 * everyone
    daughter: neighbour
    boundary: {x: [0.8, 0]}
    initial: 0.3
