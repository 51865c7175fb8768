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
    CURVE_NODES,
    FIT,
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
from cellpop._methods import IBM, METHODS, PARTICLES, PDE
from cellpop._model.identity import description
from cellpop._storage.atomic import atomically
from cellpop._storage.datasets import described, power_of, provenance, swept_name
from cellpop._storage.netcdf_writer import write_arrays
from cellpop._storage.result_chunks import (
    ResultChunk,
    copy_rows,
    read_chunks,
    write_csv,
    write_part,
)
from cellpop._storage.run_folders import RunFolder
from cellpop._study.study import at_point
from cellpop._study.sweep import Point
from cellpop._text import plain_name
from cellpop._theory.travelling_wave import PROFILE_NODES
from cellpop._workflow.jobs.failures import failures
from cellpop._workflow.jobs.progress import Progress, log
from cellpop._workflow.planning.fits import fit_warnings
from cellpop._workflow.planning.plan import Plan
from cellpop._workflow.planning.run_roles import CHECKS


def measure(results: Path, study: str, job: str) -> None:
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
            found = measure_point(plan.study, model, folders, condition)
            if _has_curves(plan):
                own = plan.model(point, PDE.name)
                found = chain(found, fitted_curves(plan.study, own, condition))
            for chunk in found:
                yield point, plan.points[point], chunk
                progress(number / len(points))

    # Absent fronts, single realisations and empty populations are NaN by design.
    with np.errstate(divide="ignore", invalid="ignore"):
        write_part(plan.output(job), chunks())


def _has_curves(plan: Plan) -> bool:
    """Whether the PDE was fitted, and no swept parameter has the name of their dimensions."""
    is_free = set(OF_A_FIT.dimensions).isdisjoint(plan.points[0])
    return bool(plan.fits) and PDE.name in plan.study.spec.methods and is_free


def _frame(plan: Plan, **coordinates: Any) -> xr.Dataset:
    """What profiles.nc and summary.nc share: the points, the times and where they came from."""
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
            "realisations": plan.realisations,
            "study_units": json.dumps({k: v for k, v in plan.study.spec.units if v}),
        },
    )


def _units(plan: Plan) -> dict[str, str]:
    units = {name: unit for name, unit in plan.study.spec.units if unit}
    quantities = {seen.data.quantity for _, seen in plan.study.observations}
    if "length" in units:
        found = read_chunks(plan.parts, {"gap_dimensions"})
        if len(powers := {chunk.values["gap_dimensions"].item() for _, chunk in found}) == 1:
            units["gap"] = power_of(units["length"], powers.pop())
    alike = quantities.pop() if len(quantities) == 1 else ""
    whose = {"front": "length", "cells": "density" * plan.study.spec.well_mixed}.get(alike, alike)
    return units | ({"observed": units[whose]} if whose in units else {})


def _methods(plan: Plan) -> list[str]:
    return [method for method in METHODS if method in plan.folders[0]]


def _write(plan: Plan, path: Any, frame: xr.Dataset, groups: list[Group]) -> None:
    groups = [OF_THE_MODEL, *groups]
    names = {name for group in groups for name in group.variables}
    units = _units(plan)
    write_arrays(path, described(frame, units), groups, units, read_chunks(plan.parts, names))


def profiles(results: Path, study: str) -> None:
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
    plan = Plan.load(results / study)
    plan.check_data()
    spec = plan.study.spec
    for name in TABLES:
        if name not in OPTIONAL:
            _copy_table(plan, name)
    runs = [
        {
            "point": point,
            **plan.points[point],
            "method": role,
            "realisations": plan.count(role),
            "run_folder": folder,
        }
        for point in range(len(plan.points))
        for role, folder in plan.verified_folders(point).items()
        if role not in CHECKS
    ]
    with atomically(plan.results / "runs.csv") as temporary:
        write_csv(pd.DataFrame(runs), temporary)
    wanted = {"misfits": spec.observations, "modes": spec.mode}
    groups = [group for name, group in TABLES.items() if wanted.get(name, True)]
    groups += [OF_A_MODE] * bool(spec.mode) + [*OF_PARTICLES] * (PARTICLES.name in spec.methods)
    with atomically(plan.results / "summary.nc") as temporary:
        _write(plan, temporary, _summary_frame(plan), [*groups, *ARRAYS, OF_A_FIT])
        if spec.convergence:
            with open_netcdf(temporary) as summary:
                orders = fit_orders(summary, next(iter(plan.points[0])))
            described(orders, {}).to_netcdf(temporary, mode="a", engine="netcdf4")


def _copy_table(plan: Plan, name: str) -> None:
    own = TABLES[name]
    columns = [column_name(variable, plan.points[0]) for variable in (*own.variables, *own.remarks)]
    header = ["point", *plan.points[0], *own.dimensions, *columns]
    with atomically(plan.results / f"{name}.csv") as temporary, temporary.open("wb") as file:
        file.write((",".join(header) + "\n").encode())
        copy_rows(plan.parts, name, file)


def _summary_frame(plan: Plan) -> xr.Dataset:
    study = plan.study
    frame = _frame(
        plan,
        method=[*_methods(plan), "theory"],
        realisation=np.arange(max(map(plan.count, plan.folders[0]))),
        population=[*study.spec.populations, "total"],
        wave_node=np.arange(PROFILE_NODES),
    )
    warnings = [*plan.warnings, *plan.step_warnings(), *failures(plan)]
    for said in _pde_warnings(plan):
        warnings.append(f"{study.document.place(('pde',))}: {said}")
        log.warning("warning: %s", warnings[-1])
    if study.observations:
        table = pd.concat([_observed(plan, *one) for one in study.observations], ignore_index=True)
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
        warnings += fit_warnings(study, plan.fits)
    parameters = {k: v for k, v in study.values(plan.values(0)).items() if k not in plan.points[0]}
    return frame.assign_attrs(warnings=json.dumps(warnings), parameters=json.dumps(parameters))


def _pde_warnings(plan: Plan) -> Iterator[str]:
    """Points mostly share their grid's faults, so the worst speaks for them all."""
    for point, chunk in read_chunks(plan.parts, {"warning"}):
        yield chunk.values["warning"].item() + at_point(plan.points[point])
    if coarse := list(read_chunks(plan.parts, {"grid_warning", "grid_excess"})):
        point, chunk = max(coarse, key=lambda one: one[1].values["grid_excess"].item())
        others = f", the worst of {len(coarse):,} such points" * (len(coarse) > 1)
        yield chunk.values["grid_warning"].item() + at_point(plan.points[point]) + others


def _observed(plan: Plan, condition: str, seen: Observations) -> pd.DataFrame:
    columns: dict[str, Any] = {"time": seen.time, "population": seen.population, **seen.places}
    columns |= {"quantity": seen.data.quantity} | ({"condition": condition} if condition else {})
    named = {column_name(f"observed_{k}", plan.points[0]): values for k, values in columns.items()}
    return pd.DataFrame(named | {"observed": seen.density})


def _estimates(plan: Plan) -> pd.DataFrame:
    return pd.DataFrame(
        {"point": number, **point} | {column_name(name, point): row[name] for name in FIT}
        for number, (point, fit) in enumerate(zip(plan.points, plan.fits, strict=True))
        for row in fit["rows"]
    )


def optional_table(results: Path, study: str, name: str) -> None:
    plan = Plan.load(results / study)
    if name in TABLES:
        _copy_table(plan, name)
        return
    if name == "fit" and plan.study.spec.fitting:
        with atomically(plan.results / "fit.csv") as temporary:
            write_csv(_estimates(plan), temporary)
        return
    columns = (
        ["estimate", "low", "high"]
        if name == "fit"
        else ["fitted_order", "order_low", "order_high", "order_prefactor"]
    )
    with open_netcdf(plan.results / "summary.nc") as summary:
        order = ["point", "parameter"] if name == "fit" else ["quantity"]
        table = summary[columns].to_dataframe(dim_order=order).reset_index()
    leading = ["point", *plan.points[0], "parameter"] if name == "fit" else order
    with atomically(plan.results / f"{name}.csv") as temporary:
        write_csv(table[[*leading, *columns]], temporary)
