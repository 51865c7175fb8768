"""Turn a solver's arrays into xarray datasets with coordinates, units and provenance."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cellpop._analysis.ranges import ModelRanges
from cellpop._columns import COLUMNS
from cellpop._data.netcdf import FORMAT_VERSION
from cellpop._expressions.formula import Formula
from cellpop._geometry.mesh import mesh_of
from cellpop._methods import METHODS, PARTICLES, PDE
from cellpop._model.identity import description
from cellpop._model.model import Model
from cellpop._version import __version__

# For each realisation and saved time: the state on a mesh's own sites or on the PDE's finer boxes,
# or the particles' positions.
Details = Sequence[Sequence[np.ndarray]]
ON_BOXES = "box_"  # the prefix of the variables and dimensions that hold a refined PDE's boxes


def provenance(seed: int) -> dict[str, Any]:
    """Return the attributes that record a file's format version, cellpop version and seed."""
    return {"format_version": FORMAT_VERSION, "cellpop_version": __version__, "seed": seed}


def labelled(
    model: Model, method: str, saved: np.ndarray, seed: int, first: int, details: Details = ()
) -> xr.Dataset:
    """Return a solver's output as a dataset of densities and concentrations.

    `saved` has shape (realisation, time, populations then fields, *space), and its realisations are
    numbered from `first`. The attributes describe the model. Any `details` become variables too.
    """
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
            "model": json.dumps(description(model, method)),
            "parameters": json.dumps(model.parameters),
            "first_realisation": first,
        }
        | ({"step": model.step} if model.takes_step(METHODS[method]) else {}),
    )
    if model.fields:
        run["concentration"] = ("realisation", "time", "field", *axes), saved[:, :, populations:]
        run = run.assign_coords(field=model.field_names)
    if METHODS[method] is PARTICLES:
        run.attrs["cells_per_particle"] = ModelRanges(model.without_lattice()).cells_per_particle
    if any(map(len, details)):
        attach = {PARTICLES: _with_particles, PDE: _with_boxes}.get(
            METHODS[method], _with_mesh_sites
        )
        run = attach(run, model, details)
    return described(run, {})


def _with_boxes(run: xr.Dataset, model: Model, details: Details) -> xr.Dataset:
    """Return the run of a refined PDE with its densities and concentrations on the boxes added."""
    axes = [ON_BOXES + axis for axis in model.grid.axes]
    parts: list[np.ndarray] = np.split(np.asarray(details), [len(model.names)], axis=2)
    for name, values in zip(("density", "concentration"), parts, strict=True):
        if name in run:
            meaning = {"long_name": f"{name} on the boxes, which divide each site equally"}
            run[ON_BOXES + name] = (*run[name].dims[:3], *axes), values, meaning
    return run


def _with_mesh_sites(run: xr.Dataset, model: Model, details: Details) -> xr.Dataset:
    """Return the run with the state, centre and volume of each site of its mesh added.

    The stored format calls this dimension `cell`.
    """
    mesh, populations = mesh_of(model.grid), len(model.names)
    values: Any = np.reshape(details, (len(details), len(model.times), len(model.members), -1))
    run["cell_density"] = ("realisation", "time", "population", "cell"), values[:, :, :populations]
    if model.fields:
        dims = ("realisation", "time", "field", "cell")
        run["cell_concentration"] = dims, values[:, :, populations:]
    volumes = mesh.sizes * model.grid.spacing ** len(mesh.shape)
    geometry = dict(zip(model.grid.axes, mesh.centres, strict=True)) | {"volume": volumes}
    return run.assign_coords({f"cell_{name}": ("cell", array) for name, array in geometry.items()})


def _with_particles(run: xr.Dataset, model: Model, details: Details) -> xr.Dataset:
    """Return the run with `particle_position` added.

    Each array in `details` has shape (population, particle, axis), and is padded with NaN.
    """
    most = max(1, *(frame.shape[1] for times in details for frame in times))
    shape = (len(details), len(model.times), len(model.names), most, len(model.grid.axes))
    positions = np.full(shape, np.nan, np.float32)
    for realisation, time in np.ndindex(shape[:2]):
        frame_positions = details[realisation][time]
        positions[realisation, time, :, : frame_positions.shape[1]] = frame_positions
    run["particle_position"] = ("realisation", "time", "population", "particle", "axis"), positions
    return run.assign_coords(particle=np.arange(most), axis=list(model.grid.axes))


def with_pressure(run: xr.Dataset, law: Formula) -> xr.Dataset:
    """Return the run with `pressure` added, which the formula `law` gives from its densities."""
    density = run["density"]
    total = density.sum("population")
    named = {name: density.sel(population=name).to_numpy() for name in law.names - {"rho"}}
    return run.assign(pressure=(total.dims, law(named | {"rho": total.to_numpy()}).copy()))


def unit_of(name: str, units: Mapping[str, str]) -> dict[str, str]:
    """Return `{"units": ...}` for an output variable, or `{}` if its units are not known.

    `units` are the study's, by kind, such as {"length": "mm"}.
    """
    try:
        pattern = COLUMNS[name].units
        return {"units": pattern.format_map(units)} if pattern else {}
    except KeyError:
        return {}


def power_of(unit: str, power: int) -> str:
    """Return a unit raised to a power, as text such as "mm^2"."""
    return unit if power == 1 else f"{unit if unit.isalpha() else f'({unit})'}^{power}"


def swept_name(parameter: str) -> str:
    """Return the NetCDF `long_name` of a swept parameter."""
    return f"swept parameter {parameter}"


def described(dataset: xr.Dataset, units: Mapping[str, str]) -> xr.Dataset:
    """Give each variable its units and any missing long name, in place, and return the dataset.

    `units` are the study's, by kind, such as {"length": "mm"}. Swept parameters get none. A
    variable with no long name and no entry in `COLUMNS` raises `KeyError`.
    """
    if "length" in units:
        units = {**units, "volume": power_of(units["length"], len({*"xyz"} & {*dataset.dims}))}
    for name, variable in dataset.variables.items():
        if "long_name" not in variable.attrs:
            variable.attrs["long_name"] = COLUMNS[str(name)].meaning
        if variable.attrs["long_name"] != swept_name(str(name)):
            variable.attrs |= unit_of(str(name), units)
    return dataset
