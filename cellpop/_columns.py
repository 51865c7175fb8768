"""Every table and array that a study writes: the one list behind the CSV and NetCDF files."""

from collections.abc import Collection
from typing import NamedTuple


class Group(NamedTuple):
    """Variables that share their dimensions, each with its long name."""

    dimensions: tuple[str, ...]  # after `point`; "space" stands for the domain's axes
    variables: dict[str, str]
    remarks: tuple[str, ...] = ()  # further columns, in CSV alone


PROFILES = (
    Group(
        ("method", "time", "population", "space"),
        {"density": "cell density", "density_sd": "standard deviation between realisations"},
    ),
    Group(("method", "time", "space"), {"pressure": "pressure"}),
    Group(("method", "time", "field", "space"), {"concentration": "concentration"}),
)

# Each becomes <name>.csv, and is part of summary.nc.
TABLES = {
    "answers": Group(
        (),
        {
            "answer": "whether the PDE can stand in for the cells",
            "answer_note": "the reason, and what would narrow the discrepancy",
            "discrepancy": "relative L1 distance of the IBM mean from the converged PDE",
            "discrepancy_low": "lower end of the interval, for noise and the PDE's error",
            "discrepancy_high": "upper end of the interval, for noise and the PDE's error",
        },
        ("population", "main_cause", "realisations"),
    ),
    "fronts": Group(
        ("method", "realisation", "population", "time"),
        {
            "position": "front position at half height",
            "edge": "last site with a whole cell",
            "cells": "number of cells",
            "roughness": "standard deviation of the front's position across the domain",
            "front_status": "why there is no position",
            "gap": "width, area or volume of the gap that is still open",
        },
    ),
    "speeds": Group(
        ("method", "population"),
        {
            "speed": "front speed",
            "speed_low": "lower end of the 95% interval",
            "speed_high": "upper end of the 95% interval",
            "settled": "the speed is steady and no wall has been met",
            "speed_note": "why the speed is missing or has not settled",
        },
    ),
    "discrepancies": Group(
        ("time", "population"),
        {
            "l1": "relative L1 distance of the IBM mean from the PDE",
            "l2": "relative L2 distance",
            "linf": "relative maximum distance",
            "front_lag": "PDE front minus mean IBM front",
            "l1_low": "lower end of the 95% jackknife interval",
            "l1_high": "upper end of the 95% jackknife interval",
        },
        ("method", "noise_note"),
    ),
    "split": Group(
        ("time", "population"),
        {
            "sampling_noise": "expected relative L1 error of the IBM mean",
            "ibm_to_mean_field": "IBM mean against mean field, noise included",
            "stochastic_bias": "IBM mean against mean field, noise removed",
            "lattice_bias": "mean field at a vanishing step against the refined PDE",
            "start_bias": "refined PDE from whole cells against that from the formula",
            "grid_error": "PDE at a tight tolerance against the refined PDE",
            "main_cause": "the largest part",
            "advice": "what would shrink it",
            "step_error": "error of the time steps, the lattice's plus the PDE's",
            "pde_step_error": "the PDE's part of that",
        },
    ),
    "interfaces": Group(
        ("method", "population", "time"),
        {
            "segregation": "1 minus the overlap with the other populations",
            "overtaken": "share of the other cells behind this population's front",
            "slope_behind": "pressure slope behind the interface",
            "slope_ahead": "pressure slope ahead of the interface",
            "kink": "slope ahead minus slope behind",
            "kink_theory": "the kink of Theorem 2",
        },
    ),
    "waves": Group(
        (),
        {
            "theorem": "1 or 2",
            "wave_speed": "speed that simulations should reach",
            "wave_stable": "1 if stable, 0 if not",
            "layer_width": "width of the resting layer",
            "interface_pressure": "pressure at the interface",
            "wave_slope_behind": "pressure slope behind the interface",
            "wave_slope_ahead": "pressure slope ahead of the interface",
            "wave_note": "remarks, or why no theorem applies",
        },
    ),
    "numbers": Group(
        ("method", "population", "time"),
        {
            "mean_cells": "number of cells, mean of the realisations",
            "cells_low": "lower end of the 95% interval",
            "cells_high": "upper end of the 95% interval",
            "extinct_share": "share of the realisations in which the population is extinct",
            "extinct_low": "lower end of the 95% Wilson interval",
            "extinct_high": "upper end of the 95% Wilson interval",
        },
    ),
    "misfits": Group(
        ("method",),
        {
            "rmse": "root mean square of model minus observation",
            "relative_misfit": "L2 norm of model minus observation over that of the observations",
            "observations": "number of observations compared",
        },
    ),
    "modes": Group(
        ("method",),
        {
            "mode_growth": "growth rate of the mode",
            "mode_growth_low": "lower end of the 95% interval",
            "mode_growth_high": "upper end of the 95% interval",
            "wavenumber": "wavenumber of the mode",
            "mobility_ratio": "mobility of the growing cells over that of the resting ones",
            "kappa": "inverse of the depth to which cells grow behind the front",
            "mode_note": "reasons to doubt the growth rate, or why it is missing",
        },
    ),
}

OF_THE_ANSWER = Group(
    (),
    {
        "answer_population": "the population that decides the answer",
        "answer_cause": "the main cause of its discrepancy",
        "total_discrepancy": "as discrepancy, for the total density",
        "answer_caveats": "what is over the tolerance despite a yes, as in answer_note",
        "converged_refine": "boxes per site and axis of the converged PDE",
        "converged_error": "estimate of the relative L1 error that it has left",
    },
)

# In summary.nc alone.
ARRAYS = (
    OF_THE_ANSWER,
    Group(
        (),
        {"front_direction": "the axis along which, or the centre about which, fronts are measured"},
    ),
    Group(
        ("method", "population", "time"),
        {
            "mean_position": "front position, mean of the realisations",
            "position_low": "lower end of the 95% interval",
            "position_high": "upper end of the 95% interval",
            "mean_roughness": "roughness, mean of the realisations",
            "mean_gap": "size of the gap, mean of the realisations",
        },
    ),
    Group(
        ("wave_node",),
        {"wave_z": "distance ahead of the wave's half height", "wave_pressure": "its pressure"},
    ),
    Group(("population", "wave_node"), {"wave_density": "its density"}),
    Group(
        ("method", "observation"),
        {
            "predicted": "model value at each observation",
            "predicted_low": "lower end of the 95% predictive interval",
            "predicted_high": "upper end of the 95% predictive interval",
        },
    ),
)

CURVE_NODES = 101
OF_A_FIT = Group(
    ("series", "curve_node"),
    {"fitted_curve": "the PDE's value for an observed series, at even times up to the last"},
)
# In the summary.nc of a study with a mode, and of one with particles.
OF_A_MODE = Group(
    ("method", "time"), {"mode_amplitude": "amplitude of the mode, mean of the realisations"}
)
PARTICLE = "particle_"
OF_PARTICLES = (
    Group((), {"cells_per_particle": "cells that one particle stands for"}),
    Group(
        TABLES["discrepancies"].dimensions,
        {
            PARTICLE + name: f"as {name}, for the particles"
            for name in TABLES["discrepancies"].variables
        },
    ),
)

TEXT = frozenset(
    {"model", "front_direction", "speed_note", "main_cause", "advice", "wave_note", "mode_note"}
    | {"answer", "answer_note", "answer_population", "answer_cause", "answer_caveats"}
)
YES, NO, UNCLEAR = "yes", "no", "unclear"
FRONT_STATUS = ("ok", "extinct", "absent", "wall", "failed", "several")
# The columns of fit.csv in a study with `fitting`. Without it there are the first four.
FIT = (
    "parameter",
    "estimate",
    "low",
    "high",
    "method",
    "shared",
    "profile_low",
    "profile_high",
    "aic",
)
# Tables that only some studies have.
OPTIONAL = ("misfits", "fit", "orders", "modes")
CAUSES = (
    "sampling_noise",
    "stochastic_bias",
    "lattice_bias",
    "start_bias",
    "grid_error",
    "step_error",
)
CAUSE_NAMES = {
    "sampling_noise": "sampling noise",
    "stochastic_bias": "the randomness of whole cells",
    "noise_or_bias": "noise or the randomness of whole cells",
    "lattice_bias": "the lattice",
    "start_bias": "the PDE's different start",
    "grid_error": "the PDE's grid",
    "step_error": "the time step",
    "patterns": "patterns in single realisations",
    "extinction": "extinction",
}

# Added since the first release, in which a parameter could take these names. It still can.
LATER = frozenset(
    {
        *("gap", "mean_gap", "step_error", "pde_step_error"),
        *("mean_cells", "cells_low", "cells_high", "extinct_share", "extinct_low", "extinct_high"),
        *(
            name
            for one in (TABLES["modes"], OF_A_FIT, OF_A_MODE, *OF_PARTICLES)
            for name in one.variables
        ),
        *TABLES["answers"].variables,
        *OF_THE_ANSWER.variables,
    }
)

# A swept parameter becomes a column and a coordinate, so it cannot take one of these names.
RESERVED = frozenset(
    name
    for group in (*PROFILES, *TABLES.values(), *ARRAYS)
    for name in (*group.dimensions, *group.variables)
) - {"space", *LATER} | {
    *("point", "parameter", "estimate", "low", "high", "run_folder", "realisations", "model"),
    *(
        "quantity",
        "fitted_order",
        "order_low",
        "order_high",
        "order_prefactor",
        "observed",
        "last_saved_time",
    ),
    *("observed_time", "observed_population", "observed_x", "observed_y", "observed_z"),
}


def column_name(variable: str, swept: Collection[str]) -> str:
    """A variable's name in the files: a swept parameter of the same name comes first."""
    while variable in swept:
        variable += "_"
    return variable
