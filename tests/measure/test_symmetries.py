"""Mirroring, shifting on a ring and changing units leave every table as it was.

An IBM's random numbers follow from its model, so with 10¹³ cells on a site its rows are compared
to within its noise.
"""

import os
import re
import tempfile
import warnings

import numpy as np
import pandas as pd
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from measuring import tables
from support import write_study

import cellpop

EXAMPLES = 120 if os.environ.get("CELLPOP_THOROUGH") else 8
DRAWN = settings(max_examples=EXAMPLES, phases=[Phase.generate])  # shrinking would take minutes
SITES, SPACING = 24, 0.25
LENGTHS = ["position", "edge", "roughness", "front_lag", "layer_width"]
SPEEDS = ["speed", "wave_speed"]
SLOPES = [
    "slope_behind",
    "slope_ahead",
    "kink",
    "kink_theory",
    "wave_slope_behind",
    "wave_slope_ahead",
]
# Noise itself, verdicts that turn on it, and notes that quote numbers.
NOISE = [
    "result_error",
    "result_note",
    "speed_low",
    "speed_high",
    "main_cause",
    "advice",
    "speed_note",
    "settled",
    "cells",
]
NOISE += ["answer_note", "warning", "discrepancy_low", "discrepancy_high"]

SET_UPS = st.fixed_dictionaries(
    {
        "dimensions": st.integers(1, 2),
        "start": st.sampled_from(["wall", "ball", "gap"]),
        "centre": st.sampled_from([2.375, 3.0]),
        "gamma": st.sampled_from([1, 2]),
        "resting": st.sampled_from([0, 0.5, 2]),
        "diffusion": st.sampled_from([0, 0, 0.05]),
        "field": st.booleans(),
    }
)


def measured(set_up, x="x", periodic=False, length=1, time=1, density=1):
    """`x` is the formula that stands for the coordinate; the rest are the sizes of the units."""
    d, start = set_up["dimensions"], set_up["start"]
    x, y = f"({re.sub('x', f'(x / {length})', x)})", f"(y / {length})"
    across = f" + ({y} - 1.5)**2" * (d > 1)
    distance = x if start == "wall" else f"sqrt(({x} - {set_up['centre']})**2{across})"
    inside = f"{distance} > 1.3" if start == "gap" else f"{distance} < 0.8"
    spread = length**2 / time
    growth = f"{'c * ' * set_up['field']}(1 - p) / {time}"
    populations = {
        "a": {
            "mobility": 0.3 * spread,
            "diffusion": set_up["diffusion"] * spread,
            "growth": growth,
            "initial": f"{0.75 * density} * ({inside})",
        }
    }
    if set_up["resting"]:
        populations["b"] = {
            "mobility": 0.3 * set_up["resting"] * spread,
            "initial": f"{0.25 * density} * (0.8 <= {distance} < 1.2)",
        }
    field = {"initial": 1, "diffusion": 0.1 * spread, "consumption": f"c * a / {time * density}"}
    domain = {
        axis: [0, (n - 1) * SPACING * length]
        for axis, n in zip("xy", (SITES, 13)[:d], strict=False)
    }
    section = 1e13 / density / (SPACING * length) ** d
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = write_study(
            folder,
            domain=domain
            | {"spacing": SPACING * length, "cross_section": section, "periodic": ["x"] * periodic},
            time={"step": time / 256, "save": [time * t for t in (0.25, 0.5, 0.75, 1)]},
            pressure=f"(rho / {density})**{set_up['gamma']}",
            populations=populations,
            fields={"c": field} if set_up["field"] else {},
            realisations=2,
        )
        found = tables(cellpop.load_study(path), folder)
    for table in found.values():
        scales = dict.fromkeys(LENGTHS, length) | dict.fromkeys(SPEEDS, length / time)
        scales |= dict.fromkeys(SLOPES, 1 / length) | {"time": time}
        scales |= {"gap": length ** (1 if start == "wall" else d)}
        for name in scales.keys() & set(table):
            table[name] /= scales[name]
    speeds = found["outputs"]["output"] == "speed"
    found["outputs"].loc[speeds, ["result", "result_low", "result_high"]] /= length / time
    # The IBM's last whole cell is in its far tail, where noise is not small.
    found["fronts"].loc[found["fronts"]["method"] == "ibm", "edge"] = np.nan
    return found


def assert_same(one, other):
    assert one.keys() == other.keys()
    for name in one:
        a, b = (t[name].drop(columns=NOISE, errors="ignore") for t in (one, other))
        pd.testing.assert_frame_equal(a, b, rtol=1e-4, atol=2e-5, obj=name)
    np.testing.assert_allclose(one["fronts"]["cells"], other["fronts"]["cells"], rtol=1e-5)


@DRAWN
@given(SET_UPS)
def test_mirroring(set_up):
    end = (SITES - 1) * SPACING
    one, other = measured(set_up), measured(set_up, x=f"{end} - x")
    for name in ("position", "edge"):
        if set_up["start"] == "wall":
            other["fronts"][name] = end - other["fronts"][name]
        elif set_up["start"] == "ball" and set_up["dimensions"] == 1:
            shift = end - 2 * set_up["centre"]
            other["fronts"][name] -= shift
            # The wall does not move with the colony, and a diffusing tail can reach it.
            for found in (one, other):
                found["fronts"][name] = found["fronts"][name].clip(upper=min(end, end - shift))
    assert_same(one, other)


@DRAWN
@given(SET_UPS.filter(lambda set_up: set_up["start"] != "wall"), st.integers(1, SITES - 1))
def test_shifting_on_a_ring(set_up, sites):
    period, shift = SITES * SPACING, sites * SPACING
    wrapped = f"x - {shift} - {period} * floor((x - {shift}) / {period} + 1e-9)"
    one, other = measured(set_up, periodic=True), measured(set_up, x=wrapped, periodic=True)
    if set_up["dimensions"] == 1:
        moved = (other["fronts"]["position"] - one["fronts"]["position"])[0]
        assert (
            min(abs(moved - shift), abs(moved - shift + period), abs(moved - shift - period)) < 1e-6
        )
        other["fronts"][["position", "edge"]] -= moved
    assert_same(one, other)


@DRAWN
@given(SET_UPS, *[st.sampled_from([1e-6, 1e-2, 60, 1e4])] * 3)
def test_changing_units(set_up, length, time, density):
    assert_same(measured(set_up), measured(set_up, length=length, time=time, density=density))
