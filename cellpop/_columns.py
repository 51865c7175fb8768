"""Every column and variable that a study writes, with its meaning, units and type.

The CSV files, the NetCDF files and the manual's reference of outputs are all made from this.
"""

from collections.abc import Collection
from typing import NamedTuple

FRONT_STATUS = ("ok", "extinct", "absent", "wall", "failed", "several")


class Column(NamedTuple):
    """A column of a CSV file, which is also a variable or a coordinate in NetCDF."""

    meaning: str  # its `long_name`
    units: str = ""  # in terms of the study's own, as "{length}/{time}"; empty for a pure number
    type: type = float
    flags: tuple[str, ...] = ()  # the words that it can be, which NetCDF stores by their numbers


class Group(NamedTuple):
    """Variables that share their dimensions. A new one goes last, so that no column moves."""

    dimensions: tuple[str, ...]  # after `point`; "space" stands for the domain's axes
    variables: dict[str, Column]
    remarks: tuple[str, ...] = ()  # further columns, in CSV alone


PROFILES = (
    Group(
        ("method", "time", "population", "space"),
        {
            "density": Column("cell density", "{density}"),
            "density_sd": Column("standard deviation between realisations", "{density}"),
        },
    ),
    Group(("method", "time", "space"), {"pressure": Column("pressure", "{pressure}")}),
    Group(("method", "time", "field", "space"), {"concentration": Column("concentration")}),
)

# Each becomes <name>.csv, and is part of summary.nc.
TABLES = {
    "answers": Group(
        (),
        {
            "answer": Column("whether the PDE can stand in for the cells", type=str),
            "answer_note": Column("the reason, and what would narrow the discrepancy", type=str),
            "discrepancy": Column("relative L1 distance of the IBM mean from the converged PDE"),
            "discrepancy_low": Column("lower end of the interval, for noise and the PDE's error"),
            "discrepancy_high": Column("upper end of the interval, for noise and the PDE's error"),
        },
        ("population", "main_cause", "realisations"),
    ),
    "fronts": Group(
        ("method", "realisation", "population", "time"),
        {
            "position": Column("front position at half height", "{length}"),
            "edge": Column("last site with a whole cell", "{length}"),
            "cells": Column("number of cells"),
            "roughness": Column(
                "standard deviation of the front's position across the domain", "{length}"
            ),
            "front_status": Column("why there is no position", flags=FRONT_STATUS),
            "gap": Column("width, area or volume of the gap that is still open", "{gap}"),
        },
    ),
    "speeds": Group(
        ("method", "population"),
        {
            "speed": Column("front speed", "{length}/{time}"),
            "speed_low": Column("lower end of the 95% interval", "{length}/{time}"),
            "speed_high": Column("upper end of the 95% interval", "{length}/{time}"),
            "settled": Column("the speed is steady and no wall has been met", type=bool),
            "speed_note": Column("why the speed is missing or has not settled", type=str),
        },
    ),
    "discrepancies": Group(
        ("time", "population"),
        {
            "l1": Column("relative L1 distance of the IBM mean from the PDE"),
            "l2": Column("relative L2 distance"),
            "linf": Column("relative maximum distance"),
            "front_lag": Column("PDE front minus mean IBM front", "{length}"),
            "l1_low": Column("lower end of the 95% jackknife interval"),
            "l1_high": Column("upper end of the 95% jackknife interval"),
        },
        ("method", "noise_note"),
    ),
    "split": Group(
        ("time", "population"),
        {
            "sampling_noise": Column("expected relative L1 error of the IBM mean"),
            "ibm_to_mean_field": Column("IBM mean against mean field, noise included"),
            "stochastic_bias": Column("IBM mean against mean field, noise removed"),
            "lattice_bias": Column("mean field at a vanishing step against the reference PDE"),
            "start_bias": Column("reference PDE from whole cells against that from the formula"),
            "grid_error": Column("PDE at a tight tolerance against the reference PDE"),
            "main_cause": Column("the largest part", type=str),
            "advice": Column("what would shrink it", type=str),
            "step_error": Column("error of the time steps, the lattice's plus the PDE's"),
            "pde_step_error": Column("the PDE's part of that"),
        },
    ),
    "interfaces": Group(
        ("method", "population", "time"),
        {
            "segregation": Column("1 minus the overlap with the other populations"),
            "overtaken": Column("share of the other cells behind this population's front"),
            "slope_behind": Column("pressure slope behind the interface", "{pressure}/{length}"),
            "slope_ahead": Column("pressure slope ahead of the interface", "{pressure}/{length}"),
            "kink": Column("slope ahead minus slope behind", "{pressure}/{length}"),
            "kink_theory": Column("the kink of Theorem 2", "{pressure}/{length}"),
        },
    ),
    "waves": Group(
        (),
        {
            "theorem": Column("1 or 2"),
            "wave_speed": Column("speed that simulations should reach", "{length}/{time}"),
            "wave_stable": Column("1 if stable, 0 if not"),
            "layer_width": Column("width of the resting layer", "{length}"),
            "interface_pressure": Column("pressure at the interface", "{pressure}"),
            "wave_slope_behind": Column(
                "pressure slope behind the interface", "{pressure}/{length}"
            ),
            "wave_slope_ahead": Column(
                "pressure slope ahead of the interface", "{pressure}/{length}"
            ),
            "wave_note": Column("remarks, or why no theorem applies", type=str),
        },
    ),
    "numbers": Group(
        ("method", "population", "time"),
        {
            "mean_cells": Column("number of cells, mean of the realisations"),
            "cells_low": Column("lower end of the 95% interval"),
            "cells_high": Column("upper end of the 95% interval"),
            "extinct_share": Column(
                "share of the realisations in which the population has no cells"
            ),
            "extinct_low": Column("lower end of the 95% Wilson interval"),
            "extinct_high": Column("upper end of the 95% Wilson interval"),
        },
    ),
    "misfits": Group(
        ("method",),
        {
            "rmse": Column("root mean square of model minus observation", "{observed}"),
            "relative_misfit": Column(
                "L2 norm of model minus observation over that of the observations"
            ),
            "observations": Column("number of observations compared"),
        },
    ),
    "modes": Group(
        ("method",),
        {
            "mode_growth": Column("growth rate of the mode", "1/{time}"),
            "mode_growth_low": Column("lower end of the 95% interval", "1/{time}"),
            "mode_growth_high": Column("upper end of the 95% interval", "1/{time}"),
            "wavenumber": Column("wavenumber of the mode", "1/{length}"),
            "mobility_ratio": Column("mobility of the growing cells over that of the resting ones"),
            "kappa": Column(
                "inverse of the depth to which cells grow behind the front", "1/{length}"
            ),
            "mode_note": Column("reasons to doubt the growth rate, or why it is missing", type=str),
        },
    ),
    "measures": Group(
        ("method", "time", "measure"),
        {
            "value": Column("the measure, mean of the realisations that have a value"),
            "value_low": Column("lower end of the 95% interval"),
            "value_high": Column("upper end of the 95% interval"),
            "value_count": Column("number of realisations that have a value"),
        },
    ),
    "outputs": Group(
        ("method", "output"),
        {
            "result": Column("the output at the last saved time, mean of the realisations"),
            "result_low": Column("lower end of the 95% interval"),
            "result_high": Column("upper end of the 95% interval"),
            "result_error": Column("standard error, for chance alone"),
            "result_count": Column("number of realisations that have a value"),
            "result_note": Column("reasons to doubt the result, or why it is missing", type=str),
        },
    ),
}

OF_THE_ANSWER = Group(
    (),
    {
        "answer_population": Column("the population that decides the answer", type=str),
        "answer_cause": Column("the main cause of its discrepancy", type=str),
        "total_discrepancy": Column("as discrepancy, for the total density"),
        "answer_caveats": Column(
            "what is over the tolerance despite a yes, as in answer_note", type=str
        ),
        "converged_refine": Column("boxes per site and axis of the converged PDE"),
        "converged_error": Column("estimate of the relative L1 error that it has left"),
    },
)

# In summary.nc and profiles.nc.
OF_THE_MODEL = Group((), {"model": Column("the resolved model, as JSON", type=str)})
# In summary.nc alone.
ARRAYS = (
    OF_THE_ANSWER,
    Group(
        (),
        {
            "front_direction": Column(
                "the axis along which, or the centre about which, fronts are measured", type=str
            )
        },
    ),
    Group(
        ("method", "population", "time"),
        {
            "mean_position": Column("front position, mean of the realisations", "{length}"),
            "position_low": Column("lower end of the 95% interval", "{length}"),
            "position_high": Column("upper end of the 95% interval", "{length}"),
            "mean_roughness": Column("roughness, mean of the realisations", "{length}"),
            "mean_gap": Column("size of the gap, mean of the realisations", "{gap}"),
        },
    ),
    Group(
        ("wave_node",),
        {
            "wave_z": Column("distance ahead of the wave's half height", "{length}"),
            "wave_pressure": Column("its pressure", "{pressure}"),
        },
    ),
    Group(("population", "wave_node"), {"wave_density": Column("its density", "{density}")}),
    Group(
        ("method", "observation"),
        {
            "predicted": Column("model value at each observation", "{observed}"),
            "predicted_low": Column("lower end of the 95% predictive interval", "{observed}"),
            "predicted_high": Column("upper end of the 95% predictive interval", "{observed}"),
        },
    ),
    Group(
        ("method", "realisation", "time", "measure"),
        {"single_value": Column("the measure in each realisation")},
    ),
    Group(
        ("method", "realisation", "output"),
        {"single_result": Column("the output in each realisation of a random method")},
    ),
)

CURVE_NODES = 101
OF_A_FIT = Group(
    ("series", "curve_node"),
    {
        "fitted_curve": Column(
            "the PDE's value for an observed series, at even times up to the last", "{observed}"
        )
    },
)
# In the summary.nc of a study with a mode, and of one with particles.
OF_A_MODE = Group(
    ("method", "time"),
    {"mode_amplitude": Column("amplitude of the mode, mean of the realisations", "{length}")},
)
PARTICLE = "particle_"
OF_PARTICLES = (
    Group((), {"cells_per_particle": Column("cells that one particle stands for")}),
    Group(
        TABLES["discrepancies"].dimensions,
        {
            PARTICLE + name: column._replace(meaning=f"as {name}, for the particles")
            for name, column in TABLES["discrepancies"].variables.items()
        },
    ),
)

GROUPS = (OF_THE_MODEL, *PROFILES, *TABLES.values(), *ARRAYS, OF_A_FIT, OF_A_MODE, *OF_PARTICLES)
VARIABLES = {name: column for group in GROUPS for name, column in group.variables.items()}
# The coordinates, and the variables of run files, observations, fits and orders of convergence.
UNGROUPED = {
    "x": Column("position along x", "{length}"),
    "y": Column("position along y", "{length}"),
    "z": Column("position along z", "{length}"),
    "observed_time": Column("time of each observation", "{time}"),
    "observed_population": Column("population of each observation", type=str),
    "observed_x": Column("x of each observation", "{length}"),
    "observed_y": Column("y of each observation", "{length}"),
    "observed_z": Column("z of each observation", "{length}"),
    "observed_radius": Column("radius of each observation", "{length}"),
    "observed_quantity": Column("quantity of each observation", type=str),
    "observed_condition": Column("condition of each observation", type=str),
    "cell_x": Column("centre of each of the lattice's cells along x", "{length}"),
    "cell_y": Column("centre of each of the lattice's cells along y", "{length}"),
    "radius": Column("distance from the centre", "{length}"),
    "cell_volume": Column("length or area of each of the lattice's cells", "{volume}"),
    "cell_density": Column("cell density in each of the lattice's cells", "{density}"),
    "cell_concentration": Column("concentration in each of the lattice's cells"),
    "particle_position": Column("position of each particle", "{length}"),
    "particle": Column("number of the particle, anew at each time"),
    "axis": Column("axis", type=str),
    "time": Column("time", "{time}"),
    "population": Column("population", type=str),
    "field": Column("field", type=str),
    "method": Column("method", type=str),
    "measure": Column("name of the study's own measure", type=str),
    "output": Column("name of the output", type=str),
    "realisation": Column("realisation"),
    "point": Column("number of the sweep point"),
    "observation": Column("number of the observation"),
    "observed": Column("observed value", "{observed}"),
    "series": Column("number of the observed condition, quantity and population"),
    "curve_node": Column("number of the time on a fitted curve"),
    "wave_node": Column("number of the node on the wave's profile"),
    "last_saved_time": Column("time at which the point's runs end", "{time}"),
    "parameter": Column("fitted parameter", type=str),
    "estimate": Column("least-squares estimate"),
    "low": Column("lower end of the estimate's 95% interval"),
    "high": Column("upper end of the estimate's 95% interval"),
    "quantity": Column("quantity whose order is fitted", type=str),
    "fitted_order": Column("slope in log-log against the swept parameter"),
    "order_low": Column("lower end of the order's 95% interval"),
    "order_high": Column("upper end of the order's 95% interval"),
    "order_prefactor": Column("factor of the fitted power law"),
}
COLUMNS = VARIABLES | UNGROUPED

FAILED_NOTE = "failed: "  # how a note starts if a run has failed
YES, NO, UNCLEAR = "yes", "no", "unclear"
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
OPTIONAL = ("misfits", "fit", "orders", "modes", "measures", "sensitivity", "thresholds")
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
    "grid_error": "the PDE's own error",
    "step_error": "the time step",
    "patterns": "patterns in single realisations",
    "extinction": "extinction",
}

# A swept parameter becomes a column, so the first release refused these names for parameters.
# The list must not grow, or a valid study would be refused: see `column_name`.
RESERVED = frozenset(
    """
    advice cells concentration density density_sd edge estimate field fitted_order
    front_direction front_lag front_status grid_error high ibm_to_mean_field interface_pressure
    kink kink_theory l1 l1_high l1_low l2 last_saved_time lattice_bias layer_width linf low
    main_cause mean_position mean_roughness method model observation observations observed
    observed_population observed_time observed_x observed_y observed_z order_high order_low
    order_prefactor overtaken parameter point population position position_high position_low
    predicted predicted_high predicted_low pressure quantity realisation realisations
    relative_misfit rmse roughness run_folder sampling_noise segregation settled slope_ahead
    slope_behind speed speed_high speed_low speed_note start_bias stochastic_bias theorem time
    wave_density wave_node wave_note wave_pressure wave_slope_ahead wave_slope_behind wave_speed
    wave_stable wave_z
    """.split()  # noqa: SIM905
)


def column_name(variable: str, swept: Collection[str]) -> str:
    """Return a variable's name in the files, with a trailing _ if a swept parameter has it."""
    while variable in swept:
        variable += "_"
    return variable
