"""Arrays of a model's results, with their coordinates, units and provenance."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cellpop._input.formula import Formula
from cellpop._input.netcdf import FORMAT_VERSION
from cellpop._model.model import Model
from cellpop._version import __version__

_QUANTITIES = {
    "{length}": "x y z position edge roughness front_lag layer_width mean_position position_low "
    "position_high mean_roughness wave_z observed_x observed_y observed_z",
    "{time}": "time observed_time",
    "{density}": "density density_sd rmse wave_density predicted "
    "predicted_low predicted_high observed",
    "{pressure}": "pressure interface_pressure wave_pressure",
    "{length}/{time}": "speed speed_low speed_high wave_speed",
    "{pressure}/{length}": "slope_behind slope_ahead kink kink_theory "
    "wave_slope_behind wave_slope_ahead",
}
_UNITS = {name: pattern for pattern, names in _QUANTITIES.items() for name in names.split()}


def provenance(seed: int) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "cellpop_version": __version__, "seed": seed}


def labelled(model: Model, method: str, saved: np.ndarray, seed: int, first: int) -> xr.Dataset:
    """`saved` is (realisation, time, populations then fields, *space), from realisation `first`."""
    axes, populations = model.grid.axes, len(model.populations)
    run = xr.Dataset(
        {"density": (("realisation", "time", "population", *axes), saved[:, :, :populations])},
        coords={
            "realisation": first + np.arange(len(saved)),
            "time": list(model.times),
            "population": model.names,
            **model.grid.coordinates(),
        },
        attrs=provenance(seed)
        | {
            "method": method,
            "model": json.dumps(model.description(method)),
            "parameters": json.dumps(model.parameters),
            "first_realisation": first,
        },
    )
    if model.fields:
        run["concentration"] = ("realisation", "time", "field", *axes), saved[:, :, populations:]
        run = run.assign_coords(field=model.field_names)
    return run


def with_pressure(run: xr.Dataset, law: Formula) -> xr.Dataset:
    total = run["density"].sum("population")
    return run.assign(pressure=(total.dims, law({"rho": total.to_numpy()}).copy()))


def unit_of(name: str, units: Mapping[str, str]) -> dict[str, str]:
    """The `units` attribute of a variable, where the study gives all that it is made of."""
    try:
        return {"units": _UNITS[name].format_map(units)}
    except KeyError:
        return {}


def with_units(dataset: xr.Dataset, units: Mapping[str, str]) -> xr.Dataset:
    for name, variable in dataset.variables.items():
        variable.attrs |= unit_of(str(name), units)
    return dataset
