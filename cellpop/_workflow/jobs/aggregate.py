"""The jobs that turn stored runs into a study's tables and arrays."""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cellpop._columns import (
    ARRAYS,
    COLUMNS,
    CURVE_NODES,
    OF_A_FIT,
    OF_A_MODE,
    OF_PARTICLES,
    OF_THE_MODEL,
    OPTIONAL,
    PROFILES,
    TABLES,
    Group,
    column_name,
)
from cellpop._data.netcdf import open_netcdf
from cellpop._data.observations import Observations, series_of
from cellpop._measure.convergence_orders import fit_orders
from cellpop._methods import IBM, METHODS, PARTICLES, PDE, realisations_of
from cellpop._model.identity import description
from cellpop._storage.atomic import atomically
from cellpop._storage.datasets import described, power_of, provenance, swept_name
from cellpop._storage.netcdf_writer import write_arrays
from cellpop._storage.result_chunks import (
    ResultChunk,
    read_chunks,
    write_archive,
    write_csv,
)
from cellpop._storage.run_folders import RunFolder
from cellpop._study.measures import outputs_of
from cellpop._study.sweep import Point
from cellpop._sweeps.sensitivity import sensitivity_rows
from cellpop._text import plain_name
from cellpop._theory.travelling_wave import PROFILE_NODES
from cellpop._workflow.jobs.csv_tables import copy_table, table_file
from cellpop._workflow.jobs.decide import outcomes_of
from cellpop._workflow.jobs.failures import failures
from cellpop._workflow.jobs.measured_warnings import measured_warnings
from cellpop._workflow.jobs.progress import Progress, log
from cellpop._workflow.planning.fits import fit_warnings
from cellpop._workflow.planning.plan import Plan
from cellpop._workflow.planning.run_roles import CHECKS


def measure(results: Path, study: str, job: str) -> None:
    """Measure the sweep points of one job of the plan, and write their archive of result chunks.

    A chunk holds some of one point's measured arrays and table rows. Raises `CellpopError` if a
    data file has changed since planning.
    """
    from cellpop._measure.fitted_curves import fitted_curves
    from cellpop._measure.sweep_point import measure_point

    plan, progress = Plan.load(results / study), Progress(f"{study} {job}")
    plan.check_data()

    def chunks() -> Iterator[tuple[int, Point, ResultChunk]]:
        points = plan.jobs[job]["tasks"]
        for number, point in enumerate(points):
            model = plan.model(point, IBM.name)
            folders = {
                role: RunFolder(plan.results / name)
                for role, name in plan.verified_folders(point).items()
            }
            resolved = description(model, IBM.name)
            for method in (PDE.name, *{PARTICLES.name} & set(folders)):
                resolved |= description(model, method) | resolved
            yield point, {}, ResultChunk(None, {}, {"model": json.dumps(resolved)})
            condition = plan.study.condition_data(plan.points[point]).condition
            is_alike = plan.values(point, IBM.name) == plan.values(point, PDE.name)
            off_lattice = None if is_alike else plan.model(point, PDE.name)
            count = plan.counts[point]
            found = measure_point(plan.study, model, folders, condition, count, off_lattice)
            if _has_curves(plan):
                pde_model = plan.model(point, PDE.name)
                found = chain(found, fitted_curves(plan.study, pde_model, condition))
            for chunk in found:
                yield point, plan.points[point], chunk
                progress(number / len(points))

    # Absent fronts, single realisations and empty populations are NaN by design.
    with np.errstate(divide="ignore", invalid="ignore"):
        write_archive(plan.output(job), chunks())


def _has_curves(plan: Plan) -> bool:
    """Return whether summary.nc gets the fitted PDE's curves between the observed times.

    That needs a fit, the PDE, and no swept parameter with the name of one of their dimensions.
    """
    is_free = set(OF_A_FIT.dimensions).isdisjoint(plan.points[0])
    return bool(plan.fits) and PDE.name in plan.study.spec.methods and is_free


def _frame(plan: Plan, **coordinates: Any) -> xr.Dataset:
    """Return what profiles.nc and summary.nc share: coordinates, last times and provenance."""
    spec = plan.study.spec
    swept = {
        name: (
            "point",
            [point[name] for point in plan.points],
            {"long_name": swept_name(name)},
        )
        for name in plan.points[0]
    }
    return xr.Dataset(
        {"last_saved_time": ("point", plan.ends)},
        coords={
            "point": np.arange(len(plan.points)),
            **swept,
            "time": plan.coordinates["time"],
            **coordinates,
        },
        attrs=provenance(spec.seed)
        | {
            "title": spec.title or plan.study.name,
            "study": plan.text,
            "swept": json.dumps(list(swept)),
            "realisations": max(plan.counts),
            "study_units": json.dumps({k: v for k, v in plan.study.spec.units if v}),
        },
    )


def _units(plan: Plan) -> dict[str, str]:
    """Return the study's units by quantity, adding `gap` and `observed` where those follow."""
    units = {name: unit for name, unit in plan.study.spec.units if unit}
    quantities = {source.data.quantity for _, source in plan.study.observations}
    if "length" in units:
        found = read_chunks(plan.archives, {"gap_dimensions"})
        if len(powers := {chunk.values["gap_dimensions"].item() for _, chunk in found}) == 1:
            units["gap"] = power_of(units["length"], powers.pop())
    alike = quantities.pop() if len(quantities) == 1 else ""
    whose = {"front": "length", "cells": ("density" if plan.study.spec.well_mixed else "")}.get(
        alike, alike
    )
    return units | ({"observed": units[whose]} if whose in units else {})


def _methods(plan: Plan) -> list[str]:
    return [method for method in METHODS if method in plan.folders[0]]


def _write(plan: Plan, path: Any, frame: xr.Dataset, groups: list[Group]) -> None:
    """Write a NetCDF file of these groups of variables from the plan's archives."""
    groups = [OF_THE_MODEL, *groups]
    names = {name for group in groups for name in group.variables}
    units = _units(plan)
    write_arrays(path, described(frame, units), groups, units, read_chunks(plan.archives, names))


def profiles(results: Path, study: str) -> None:
    """Write a study's profiles.nc from its archives of result chunks."""
    plan = Plan.load(results / study)
    spec = plan.study.spec
    space = {axis: values for axis, values in plan.coordinates.items() if axis != "time"}
    fields = {"field": [plain_name(name) for name in spec.fields]} if spec.fields else {}
    frame = _frame(
        plan, method=_methods(plan), population=list(spec.populations), **space, **fields
    )
    with atomically(plan.results / "profiles.nc") as temporary:
        _write(plan, temporary, frame, list(PROFILES))


def tables(results: Path, study: str) -> None:
    """Write a study's summary.nc, and the CSV tables that every study has."""
    plan = Plan.load(results / study)
    plan.check_data()
    spec = plan.study.spec
    for name in TABLES:
        if name not in OPTIONAL:
            copy_table(plan, name)
    runs = [
        {
            "point": point,
            **plan.points[point],
            "method": role,
            "realisations": plan.count(point, role),
            "run_folder": folder,
        }
        for point in range(len(plan.points))
        for role, folder in plan.verified_folders(point).items()
        if role not in CHECKS
    ]
    with table_file(plan, "runs") as temporary:
        write_csv(pd.DataFrame(runs), temporary)
    wanted = {"misfits": spec.observations, "modes": spec.mode}
    groups = [group for name, group in TABLES.items() if wanted.get(name, True)]
    if spec.mode:
        groups.append(OF_A_MODE)
    if PARTICLES.name in spec.methods:
        groups += OF_PARTICLES
    with atomically(plan.results / "summary.nc") as temporary:
        _write(plan, temporary, _summary_frame(plan), [*groups, *ARRAYS, OF_A_FIT])
        if spec.convergence:
            with open_netcdf(temporary) as summary:
                orders = fit_orders(summary, next(iter(plan.points[0])))
            described(orders, {}).to_netcdf(temporary, mode="a", engine="netcdf4")


def _summary_frame(plan: Plan) -> xr.Dataset:
    """Return the part of summary.nc that no chunk holds: coordinates, data, fits and warnings."""
    study = plan.study
    frame = _frame(
        plan,
        method=[*_methods(plan), "theory"],
        realisation=np.arange(
            max(realisations_of(role, max(plan.counts)) for role in plan.folders[0])
        ),
        population=[*study.spec.populations, "total"],
        wave_node=np.arange(PROFILE_NODES),
    )
    outputs = dict.fromkeys(name for m in _methods(plan) for name in outputs_of(study.spec, m))
    for dim, labels in {"output": list(outputs), "measure": list(study.measures)}.items():
        if labels:
            name = column_name(dim, plan.points[0])
            frame.coords[name] = name, labels, {"long_name": COLUMNS[dim].meaning}
    warnings = [*plan.warnings, *plan.step_warnings(), *failures(plan)]
    for warning in measured_warnings(plan):
        warnings.append(warning)
        log.warning("warning: %s", warning)
    if study.spec.has_sensitivity:
        frame.attrs["sensitivity"] = json.dumps(list(sensitivity_rows(study, outcomes_of(plan))))
    if study.spec.threshold:
        frame.attrs["thresholds"] = json.dumps(plan.thresholds)
    if study.observations:
        table = pd.concat(
            [_observed(plan, *source) for source in study.observations], ignore_index=True
        )
        frame = frame.assign({name: ("observation", list(table[name])) for name in table})
        frame = frame.assign_coords(observation=np.arange(len(table)))
    if plan.fits:
        rows = np.array([[fit["estimates"][name] for name in study.bounds] for fit in plan.fits])
        for column, name in enumerate(("estimate", "low", "high")):
            frame[name] = ("point", "parameter"), rows[..., column]
        frame = frame.assign_coords(parameter=list(study.bounds))
        frame.attrs["fits"] = json.dumps([fit["rows"] for fit in plan.fits])
        if _has_curves(plan):
            count = len(series_of(study.observations))
            frame = frame.assign_coords(series=range(count), curve_node=range(CURVE_NODES))
        warnings += fit_warnings(plan)
    parameters = {k: v for k, v in study.values(plan.values(0)).items() if k not in plan.points[0]}
    return frame.assign_attrs(warnings=json.dumps(warnings), parameters=json.dumps(parameters))


def _observed(plan: Plan, condition: str, source: Observations) -> pd.DataFrame:
    """Return one source's observations as a table, with the column names of summary.nc."""
    columns: dict[str, Any] = {
        "time": source.time,
        "population": source.population,
        **source.places,
    }
    columns |= {"quantity": source.data.quantity} | ({"condition": condition} if condition else {})
    named = {column_name(f"observed_{k}", plan.points[0]): values for k, values in columns.items()}
    return pd.DataFrame(named | {"observed": source.density})
