"""How time and memory grow with the classes, and a convolution's time with the sites."""

import math
import tracemalloc
from dataclasses import replace

from benchmarks.common import fastest, model_of, seconds
from cellpop._methods import USUAL
from cellpop._model.model import Model
from cellpop._solvers.simulate import Solver


def _phenotypes(count: int) -> Model:
    return model_of(f"""
domain: {{x: [0, 9.9], spacing: 0.1, cross_section: {1e4 * count}}}
time: {{step: 1e-3, save: [1]}}
pressure: sum((1 + u) * cells)
populations:
  cells:
    classes: {{u: {{from: 0, to: 1, count: {count}}}}}
    mobility: 0.1 + u**2
    growth: 1 - 0.3 * u**2 - cells
    switch: {{previous: 0.2, next: 0.2}}
    initial: (0.5 + 0.2 * cos(x)) / {count}
""")


def _classes() -> None:
    for count in (8, 64, 512):
        planning, model = seconds(_phenotypes, count), _phenotypes(count)
        print(f"{count} classes: planning {1e3 * planning / count:.1f} ms a class")
        for method in USUAL:
            (solver := Solver(model, method)).run(0, 0)
            time = fastest(solver.run, 0, 0)
            tracemalloc.start()
            Solver(model, method).run(0, 0)
            memory = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(
                f"  {method}: {1e3 * time / count:.2f} ms and {memory / count / 1e3:.0f} kB a class"
            )


def _convolutions() -> None:
    for side in (32, 128, 512):
        model = model_of(f"""
domain: {{x: [1, {side}], y: [1, {side}], spacing: 1, cross_section: 100}}
time: {{step: 0.01, save: [{2**22 / side**2 / 100}]}}
populations: {{cells: {{growth: 0.01 * (1 - crowd), initial: 1}}}}
fields: {{crowd: {{convolve: rho, kernel: exp(-distance / {side}) / {side**2}}}}}
""")
        solvers = (
            Solver(replace(model, times=(0.0, n * model.times[-1])), "mean_field") for n in (1, 2)
        )
        short, long = (fastest(solver.run, 0, 0) for solver in solvers)
        each = (long - short) * model.step / model.times[-1] / (side**2 * math.log2(side**2))
        print(f"a kernel as wide as {side}² sites: a step takes {1e9 * each:.1f} ns × N log₂ N")


def main() -> None:
    _classes()
    _convolutions()
