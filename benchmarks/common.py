"""Timing, set-ups and reporting."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cellpop._model.model import Model
from cellpop._study.study import Study, load_study

ROOT = Path(__file__).parents[1]
EVERYWHERE, DISC = "7e4 * exp(-2 * r2)", "7e4 * max(1 - 2 * r2, 0)"


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def fastest(work: Callable[..., Any], *arguments: Any) -> float:
    """The best of three, or the one time of a run long enough to average out noise."""
    first = seconds(work, *arguments)
    return first if first > 2 else min(first, seconds(work, *arguments), seconds(work, *arguments))


def figure(number: int) -> Model:
    return load_study(ROOT / f"config/studies/fig{number}.yaml").model().canonical()


def model_of(text: str) -> Model:
    return Study(Path("benchmark.yaml"), text).model().canonical()


def verdict(
    what: str, ratio: float, *, least: float | None = None, most: float | None = None
) -> None:
    met = (least is None or ratio >= least) and (most is None or ratio <= most)
    target = f"at least {least}" if most is None else f"at most {most}"
    judged = f"  [{target}: {'met' if met else 'MISSED'}]" if least or most else ""
    print(f"{what}: {ratio:.3g}{judged}", flush=True)


def colony(side: int, steps: int, start: str = EVERYWHERE, axes: str = "xy") -> Model:
    """Figure 2's laws and cells per site. r2 is the squared distance from a corner, in sides."""
    end, step = (side - 1) / 10, 2e-3 if len(axes) < 3 else 1e-3
    extent = ", ".join(f"{axis}: [0, {end}]" for axis in axes)
    r2 = f"({' + '.join(f'{axis}**2' for axis in axes)}) / {end}**2"
    return model_of(f"""
domain: {{{extent}, spacing: 0.1, cross_section: {10 ** (len(axes) - 1)}}}
time: {{step: {step}, save: [{steps} * {step}]}}
pressure: 2.2 / 1.2 * rho**1.2
populations:
  cells:
    mobility: 4.166e-7
    growth: atan(4e-6 * (120e4 - p)) / (2 * pi)
    initial: {start.replace("r2", r2)}
""")
