# Daily doses that take a population down by twelve decades, and its relapse.
time: {save: [50]}
populations:
  a: {growth: (t > 25) - 3.5 * exp(-3 * (t - floor(t))) * (t < 25), initial: 1e12}
