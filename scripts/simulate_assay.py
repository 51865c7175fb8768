"""Write the simulated data of the scratch-assay example: python scripts/simulate_assay.py

The IBM runs on a lattice five times finer than the 50 µm columns in which cells are counted.
Each of three wells starts from its own Poisson seeding, and the file holds their mean.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cellpop

TARGET = Path(__file__).parents[1] / "config/studies/examples/scratch_assay_simulated.csv"
STUDY = """
domain: {x: [5, 1895], spacing: 10, cross_section: 1430}
time: {save: [12, 24, 36, 48]}
pressure: rho / 1.7e-3
populations:
  cells: {mobility: 2000, growth: 0.05 * (1 - p), initial: {file: seeding.csv}}
"""


def main() -> None:
    rng, x, wells = np.random.default_rng(1), np.arange(5, 1900, 10), []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "well.yaml").write_text(STUDY)
        for well in range(3):
            cells = rng.poisson(8e-4 * 14300 * (np.abs(x - 950) > 300))
            seeding = pd.DataFrame({"x": x, "density": cells / 14300})
            seeding.to_csv(Path(folder, "seeding.csv"), index=False)
            model = cellpop.load_study(Path(folder, "well.yaml")).model()
            wells.append(cellpop.simulate(model, "ibm", seed=well)["density"].sum("population"))
    columns = (sum(wells[1:], wells[0]) / 3).coarsen(x=5).mean().to_dataframe().reset_index()
    heading = "# Simulated by cellpop's IBM with D = 2000 and r = 0.05; not measured.\n"
    TARGET.write_text(heading + columns.to_csv(index=False, float_format="%.5g"))


if __name__ == "__main__":
    main()
