title: Adhesion and cell sorting
description: >
  Cells are pulled towards all others within a unit distance. Two kinds start mixed, and separate, or
  one engulfs the other, or they stay mixed, according to their adhesions. After Armstrong, Painter
  and Sherratt, J. Theor. Biol. 243 (2006). Simplified: one dimension, and a full site hinders the cells
  that enter it, as in Carrillo and others, J. Theor. Biol. 474 (2019), in place of a force that saturates.
parameters: {first_adhesion: 12, second_adhesion: 12, cross_adhesion: 0}
domain: {x: [-4, 4], spacing: 0.05, cross_section: 2e5}
time:
  save: {every: 2, until: 10}
fields:
  near_first: {convolve: first, kernel: "max(1 - distance, 0)"}
  near_second: {convolve: second, kernel: "max(1 - distance, 0)"}
populations:
  first:
    diffusion: 1
    taxis: {near_first: first_adhesion, near_second: cross_adhesion}
    room: 1 - rho
    initial: 0.4 * (abs(x + 0.1) < 1.51)
  second:
    diffusion: 1
    taxis: {near_first: cross_adhesion, near_second: second_adhesion}
    room: 1 - rho
    initial: 0.4 * (abs(x - 0.1) < 1.51)
points:
  - {first_adhesion: 12, second_adhesion: 12, cross_adhesion: 0}
  - {first_adhesion: 16, second_adhesion: 5, cross_adhesion: 6}
  - {first_adhesion: 12, second_adhesion: 12, cross_adhesion: 12}
plots: {parameters: [cross_adhesion]}
realisations: 4
seed: 1
