"""Noise, profiles, conditions and kinds of data, against answers in closed form."""

import shutil

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, curve_fit
from support import ROOT, shipped

import cellpop
from cellpop._fitting.confidence_intervals import interval_widths
from cellpop._fitting.tasks import joined, run_task
from cellpop._workflow.planning.fits import fit_tasks

TIMES = np.arange(1.0, 7)


def fitted(study):
    """As the workflow's jobs do it."""
    results = {}
    for task, needs in fit_tasks(study).items():
        results[task] = run_task(study, task, [results[name] for name in needs], lambda _: None)
    return joined(study, results)


def growth(folder, columns, source=(), fitting=(), **changes):
    """Of n exp(r t) cells in all."""
    table = np.column_stack(list(columns.values()))
    np.savetxt(folder / "d.csv", table, delimiter=",", header=",".join(columns), comments="")
    return cellpop.load_study(
        {
            "parameters": {"r": 0.2, "n": 50},
            "domain": {"x": [0, 1], "spacing": 1},
            "populations": {"a": {"growth": "r", "initial": "n / 2"}},
            "observations": {"file": str(folder / "d.csv"), **dict(source)},
            "fit": {"r": [0.01, 1]},
            "fitting": {"starts": 1, **dict(fitting)},
            "pde": {"start": "exact", "reference": 1},
        }
        | changes
    )


NOISES = {
    "additive": lambda rng, mean: rng.normal(mean, 15),
    "proportional": lambda rng, mean: mean * rng.lognormal(0, 0.2, len(mean)),
    "counting": lambda rng, mean: rng.poisson(mean),
}


@pytest.mark.parametrize("noise", NOISES)
def test_profile_intervals_cover_as_often_as_they_claim(tmp_path, noise):
    rng, trials, covered = np.random.default_rng(1), 100, 0
    for _ in range(trials):
        columns = {"time": TIMES, "cells": NOISES[noise](rng, 50 * np.exp(0.3 * TIMES))}
        (row,) = fitted(growth(tmp_path, columns, fitting={"noise": noise}))[0]["rows"]
        covered += row["profile_low"] < 0.3 < row["profile_high"]
    print(covered)
    assert covered < trials
    assert stats.binomtest(covered, trials, 0.95).pvalue > 0.02


@pytest.mark.parametrize(("mean", "sparse"), [(0.004, True), (4, False)])
def test_counts_give_poisson_s_estimate_however_sparse(tmp_path, mean, sparse):
    time = np.repeat(TIMES, 2000)
    seen = np.random.default_rng(0).poisson(mean * np.exp(0.3 * time))
    keys = {
        "fitting": {"noise": "counting", "profiles": False},
        "parameters": {"r": 0.2, "n": mean},
    }
    (fit,) = fitted(growth(tmp_path, {"time": time, "cells": seen}, **keys))
    exact = brentq(lambda r: time @ (seen - mean * np.exp(r * time)), 0.01, 1)
    assert fit["rows"][0]["estimate"] == pytest.approx(exact, rel=1e-3)
    assert any("mostly counts of 0 and 1" in text for text in fit["warnings"]) == sparse


def two_files(folder, rng, times, error):
    """Many rough totals, and a few good ones at `times`."""
    for name, when, sd in (("many", np.linspace(0.2, 6, 30), 40), ("few", np.array(times), error)):
        table = np.column_stack([when, rng.normal(50 * np.exp(0.3 * when), sd).clip(1)])
        np.savetxt(folder / f"{name}.csv", table, delimiter=",", header="time,cells", comments="")
    files = [{"file": str(folder / f"{name}.csv")} for name in ("many", "few")]
    bounds = {"r": [0.01, 1], "n": [1, 1000]}
    (fit,) = fitted(growth(folder, {"time": TIMES}, observations=files, fit=bounds))
    return next(row for row in fit["rows"] if row["parameter"] == "r"), fit["warnings"]


def line_fit(design, seen, sources):
    """With each source's noise estimated. Gives the estimates and the weights."""
    counts, weights = np.bincount(sources), np.ones(len(seen))
    for _ in range(20):
        found = np.linalg.lstsq(design * weights[:, None], seen * weights)[0]
        variances = np.bincount(sources, (seen - design @ found) ** 2) / counts
        weights = np.sqrt(stats.gmean(variances, weights=counts) / variances)[sources]
    return found, weights


@pytest.mark.parametrize("few", [4, 8])
def test_intervals_cover_though_a_small_source_has_most_of_the_weight(few):
    """For the slope of a level line."""
    rng, trials, counts, missed = np.random.default_rng(2), 300, np.array([60, few]), np.zeros(2)
    sources, places = np.repeat([0, 1], counts), [np.linspace(0, 1, n) for n in counts]
    design = np.vander(np.concatenate(places), 2)
    for _ in range(trials):
        seen = rng.normal(0, np.array([1, 0.05])[sources])
        (found, weights), (level, others) = (
            line_fit(columns, seen, sources) for columns in (design, design[:, 1:])
        )
        jacobian, residuals = design * weights[:, None], (design @ found - seen) * weights
        inverse = np.linalg.inv(jacobian.T @ jacobian)
        widths = interval_widths(jacobian, inverse, residuals, sources, counts)
        rise = (((level - seen) * others) ** 2).sum() / (residuals**2).sum() - 1
        missed += abs(found[0]) > widths.margin[0], (58 + few) * rise > widths.limit[0] ** 2
    assert min(stats.binomtest(int(n), trials, 0.05).pvalue for n in missed) > 0.01, missed


def test_both_intervals_of_a_small_precise_file_are_about_those_it_gives_alone(tmp_path):
    row, _ = two_files(tmp_path, np.random.default_rng(0), [1, 3, 4, 6], 2)
    times, seen = np.loadtxt(tmp_path / "few.csv", delimiter=",", skiprows=1).T
    _, covariance = curve_fit(lambda t, r, n: n * np.exp(r * t), times, seen, [0.3, 50])
    width = 2 * stats.t.ppf(0.975, 2) * np.sqrt(covariance[0, 0])
    for kind in ("", "profile_"):
        assert row[kind + "high"] - row[kind + "low"] == pytest.approx(width, rel=0.1)


def test_a_file_that_the_fit_passes_through_leaves_no_intervals(tmp_path):
    row, warnings = two_files(tmp_path, np.random.default_rng(0), [2, 6], 3)
    assert np.isnan([row[end] for end in ("low", "high", "profile_low", "profile_high")]).all()
    assert any("few.csv has too few values (2)" in text for text in warnings)


def test_a_profile_and_the_aic_match_those_worked_out_by_hand(tmp_path):
    """For each r the best n is a weighted linear fit."""
    sd = 3 * TIMES
    seen = np.random.default_rng(0).normal(50 * np.exp(0.3 * TIMES), sd)
    fit = {"r": [0.01, 1], "n": [1, 1000]}
    rows = fitted(
        growth(tmp_path, {"time": TIMES, "cells": seen, "sd": sd}, fit=fit, fitting={"starts": 3})
    )[0]["rows"]
    row = next(row for row in rows if row["parameter"] == "r")

    def squares(r):
        shape = np.exp(r * TIMES) / sd
        return np.linalg.lstsq(shape[:, None], seen / sd)[1].item()

    least = squares(row["estimate"])
    assert least < min(squares(row["estimate"] + change) for change in (-1e-4, 1e-4))
    limit = least * (1 + stats.f.ppf(0.95, 1, 4) / 4)
    ends = [brentq(lambda r: squares(r) - limit, row["estimate"], end) for end in (0.01, 1)]
    assert [row["profile_low"], row["profile_high"]] == pytest.approx(ends, abs=0.01 * np.ptp(ends))
    variance = least * np.median(sd) ** 2 / 6
    assert row["aic"] == pytest.approx(6 * (np.log(2 * np.pi * variance) + 1) + 6, abs=0.01)


def test_parameters_that_act_as_one_have_no_limits(tmp_path):
    study = growth(
        tmp_path,
        {"time": TIMES, "cells": 50 * np.exp(0.3 * TIMES) + (-1) ** TIMES},
        parameters={"r": 0.2, "k": 1},
        populations={"a": {"growth": "r * k", "initial": 25}},
        fit={"r": [0.01, 10], "k": [0.5, 2]},
    )
    (fit,) = fitted(study)
    assert np.isnan([fit["rows"][0][end] for end in ("profile_low", "profile_high")]).all()
    assert any("k is not identifiable" in text for text in fit["warnings"])


def test_other_starts_find_a_better_minimum(tmp_path):
    keys = {
        "populations": {
            "a": {
                "growth": "min(r, 1.1 - r)",
                "initial": "20 + 5 * (r > 0.55)",
            }
        },
        "parameters": {"r": 0.38},
        "fit": {"r": [0, 1]},
    }
    columns = {"time": TIMES, "cells": 50 * np.exp(0.36 * TIMES) + (-1) ** TIMES}
    one, many = (
        fitted(growth(tmp_path, columns, fitting={"starts": n, "profiles": False}, **keys))[0][
            "rows"
        ][0]
        for n in (1, 8)
    )
    assert one["estimate"] < 0.45 < 0.7 < many["estimate"]
    assert many["aic"] < one["aic"] - 10


def test_conditions_share_some_parameters_and_keep_others(tmp_path):
    time, dose = np.tile(TIMES, 2), np.repeat([0, 2], 6)
    seen = np.repeat([40, 90], 6) * np.exp((0.3 - 0.1 * dose) * time)
    study = growth(
        tmp_path,
        {"time": time, "cells": seen, "well": 1 + dose / 2},
        source={"where": {"well": "{condition}"}},
        fitting={"shared": ["r", "k"], "profiles": False},
        parameters={"r": 0.2, "n": 50, "k": 0.05, "dose": 0},
        populations={"a": {"growth": "r - k * dose", "initial": "n / 2"}},
        conditions={"1": {"dose": 0}, "2": {"dose": 2}},
        fit={"r": [0.01, 1], "n": [1, 1000], "k": [0.01, 1]},
    )
    found = [{k: row[0] for k, row in fit["estimates"].items()} for fit in fitted(study)]
    assert found == [pytest.approx({"r": 0.3, "k": 0.1, "n": n}, rel=1e-3) for n in (40, 90)]


def test_fronts_counts_and_totals_of_a_ball_enter_one_fit(tmp_path):
    """A Gaussian that spreads with D = 0.3 and grows at r = 0.2."""
    widths = 1 + 4 * 0.3 * TIMES
    total = 1e4 * np.pi**1.5 * np.exp(0.2 * TIMES)
    counts = np.diff(stats.chi2.cdf(2 * np.arange(5) ** 2 / widths[1], 3)) * total[1]
    files = {
        "front": ("time,front", [TIMES, np.sqrt(widths * np.log(2))]),
        "cells": ("time,cells", [TIMES, total]),
        "count": ("radius,count", [np.arange(4) + 0.5, counts]),
    }
    for name, (header, columns) in files.items():
        np.savetxt(
            tmp_path / f"{name}.csv",
            np.transpose(columns),
            delimiter=",",
            header=header,
            comments="",
        )
    front, cells, count = (str(tmp_path / f"{name}.csv") for name in files)
    keys = {
        "parameters": {"D": 1, "r": 0.1},
        "domain": {"radius": 12, "dimensions": 3, "spacing": 0.08, "cross_section": 1e4},
        "populations": {"a": {"diffusion": "D", "growth": "r", "initial": "exp(-radius**2)"}},
        "fit": {"D": [0.01, 10], "r": [0.01, 1]},
        "pde": {"start": "exact", "reference": 1},
    }
    for sources in ([front, cells], [{"file": count, "time": 2, "noise": "counting"}]):
        (fit,) = fitted(cellpop.load_study(keys | {"observations": sources}))
        assert [fit["estimates"][k][0] for k in "Dr"] == pytest.approx([0.3, 0.2], rel=0.01)


def test_the_mean_field_recovers_the_parameters_of_a_lattice_and_the_pde_does_not(tmp_path):
    """The shipped assay's start, with so many cells that only the lattice parts it from the PDE."""
    text = (
        shipped("scratch_assay")
        .text.replace("1430", "1.43e6")
        .replace("scratch_assay_simulated", "d")
    )
    shutil.copy(ROOT / "config/studies/examples/scratch_assay_simulated.csv", tmp_path / "d.csv")
    (tmp_path / "assay.yaml").write_text(
        text.replace("mean_field]", "mean_field], starts: 1"), "utf-8"
    )
    density = cellpop.simulate(cellpop.load_study(tmp_path / "assay.yaml").model(D=2000, r=0.05))[
        "density"
    ]
    columns = density.sum("population").coarsen(x=5).mean()
    columns[1:] *= np.random.default_rng(0).normal(1, 0.01, columns[1:].shape)
    columns.to_dataframe().to_csv(tmp_path / "d.csv")
    (fit,) = fitted(cellpop.load_study(tmp_path / "assay.yaml"))
    pde, lattice = (row for row in fit["rows"] if row["parameter"] == "D")
    assert lattice["profile_low"] < 2000 < lattice["profile_high"] < pde["profile_low"]


@pytest.mark.parametrize(("spacing", "warned"), [(0.5, True), (0.05, False)])
def test_sites_that_are_too_coarse_for_values_at_points_are_named(tmp_path, spacing, warned):
    time, x = (one.ravel() for one in np.meshgrid([0.5, 1], [0, 0.5, 1, 1.5, 2]))
    exact = np.exp(-(x**2) / (1 + 0.8 * time)) / np.sqrt(1 + 0.8 * time)
    study = growth(
        tmp_path,
        {"time": time, "x": x, "density": exact},
        fitting={"profiles": False},
        domain={"x": [-6, 6], "spacing": spacing},
        populations={"a": {"diffusion": "r", "initial": "exp(-x**2)"}},
        pde={"start": "exact", "refine": 4},
    )
    (fit,) = fitted(study)
    assert any("halve domain.spacing" in text for text in fit["warnings"]) == warned
    assert (abs(fit["estimates"]["r"][0] / 0.2 - 1) > 0.01) == warned
