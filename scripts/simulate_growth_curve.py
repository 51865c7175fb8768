"""Write the example's growth curve: Gompertz's law, with 4% of noise, in a plate reader's layout.

python scripts/simulate_growth_curve.py > config/studies/examples/growth_curve_simulated.csv
"""

import numpy as np

START, RATE, CAPACITY, NOISE = 2000, 0.03, 50_000, 0.04

rng = np.random.default_rng(1)
print("Simulated counts\n\nTime,A1,A2,A3")
for hours in range(0, 169, 8):
    cells = CAPACITY * (START / CAPACITY) ** np.exp(-RATE * hours)
    counts = np.rint(cells * rng.lognormal(0, NOISE, 3)).astype(int)
    print(f"{hours}:00:00", *counts, sep=",")
