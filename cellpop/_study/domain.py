"""Build a study's grid from its `domain`, and refuse what each kind of domain cannot do."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cellpop import _limits
from cellpop._config.schema import HEXAGONAL, RADIUS, SQUARE, VORONOI, StudyFile
from cellpop._errors import EntryError, Key
from cellpop._expressions.formula import Formula
from cellpop._geometry.grid import Grid
from cellpop._model.features import IRREGULAR_SUPPORT, in_words
from cellpop._model.model import Model
from cellpop._study.sweep import Point, number, positive
from cellpop._study.well_mixed import check_well_mixed

_DIMENSIONS = {SQUARE: (1, 2, 3), HEXAGONAL: (2,), VORONOI: (1, 2)}


def check_domain(spec: StudyFile) -> None:
    """Raise `EntryError` for any fault in the domain that does not depend on a parameter."""
    if spec.well_mixed:
        check_well_mixed(spec)
        return
    for key, cause in _faults_of_shells(spec) if spec.domain.radius else _faults_of_a_box(spec):
        raise EntryError(key, cause)
    if unknown := {*spec.domain.periodic, spec.front.lstrip("-")} - {*spec.axes, "auto", RADIUS}:
        key = ("domain", "periodic") if unknown & set(spec.domain.periodic) else ("front",)
        raise EntryError(key, f"the domain has no axis {unknown.pop()}")
    for index, axis in enumerate(spec.compare.average):
        if axis not in spec.axes:
            raise EntryError(("compare", "average", index), f"the domain has no axis {axis}")
    if spec.plots.movie and set(spec.axes) <= set(spec.compare.average):
        raise EntryError(("plots", "movie"), "compare.average leaves no axis to draw")
    if spec.front.lstrip("-") in spec.compare.average:
        raise EntryError(("front",), "compare.average leaves no front along that axis")
    if spec.mode and spec.compare.average:
        raise EntryError(("mode",), "compare.average would average the mode away")
    if spec.mode and len(spec.axes) != 2:
        raise EntryError(("mode",), "a mode runs along a planar front, so it needs x and y alone")


def _faults_of_a_box(spec: StudyFile) -> Iterator[tuple[Key, str]]:
    """Yield the key and the cause of each error in the keys of a Cartesian domain."""
    if not spec.domain.x:
        yield ("domain",), "the key 'x' is missing (or 'radius', for a disc or a ball)"
    if spec.axes == ["x", "z"]:
        yield ("domain", "z"), "the second axis is y; z needs x and y"
    if spec.domain.dimensions:
        yield ("domain", "dimensions"), "it goes with 'radius'; here x, y and z give the dimensions"


def _faults_of_shells(spec: StudyFile) -> Iterator[tuple[Key, str]]:
    """Yield the key and the cause of each error in the keys of a radial domain."""
    if len(spec.axes) > 1:
        yield ("domain", RADIUS), f"give {spec.axes[0]} or radius, not both"
    if spec.domain.inside:
        yield ("domain", "inside"), "a radial domain cannot be shaped; give x and y"
    if not spec.domain.dimensions:
        yield ("domain",), "the key 'dimensions' is missing: 2 for a disc, 3 for a ball"
    for section in ("populations", "fields"):
        if RADIUS in getattr(spec, section):
            yield (section, RADIUS), "'radius' is this domain's coordinate; choose another name"


def grid_of(spec: StudyFile, parameters: Point) -> Grid:
    """Return the study's grid at these parameter values. A well-mixed study has a single site."""
    if spec.well_mixed:
        return Grid((0.0,), (1,), 1.0, (False,), 1.0)
    domain = spec.domain
    spacing = positive(domain.spacing, ("domain", "spacing"), parameters)
    section = positive(domain.cross_section, ("domain", "cross_section"), parameters)
    lattice = parameters.get(spec.lattice_parameter, domain.lattice)
    if domain.radius:
        return _shells(spec, parameters, spacing, section, lattice)
    origin: list[float] = []
    shape: list[int] = []
    for axis in spec.axes:
        key = ("domain", axis)
        low, high = (number(end, key, parameters) for end in getattr(domain, axis))
        if (high - low) / spacing < 1 - 1e-6:
            raise EntryError(key, "the last site must lie at least one spacing above the first")
        origin.append(low)
        shape.append(_spacings(low, high, spacing, key, math.prod(shape)) + 1)
    key = ("domain", "lattice")
    if len(shape) not in _DIMENSIONS[lattice]:
        allowed = " or ".join(map(str, _DIMENSIONS[lattice]))
        raise EntryError(key, f"a {lattice} lattice has {allowed} dimensions, not {len(shape)}")
    if lattice != SQUARE and (sites := math.prod(shape)) > _limits.MESH_CELLS:
        limit = f"the limit of {_limits.MESH_CELLS:,} for a {lattice} lattice"
        raise EntryError(key, f"{sites:,} sites are over {limit}")
    periodic = tuple(axis in domain.periodic for axis in spec.axes)
    seed = spec.seed * (lattice == VORONOI)
    grid = Grid(tuple(origin), tuple(shape), spacing, periodic, section, lattice, seed)
    return _shaped(grid, domain.inside.bind(parameters)) if domain.inside else grid


def _shaped(grid: Grid, inside: Formula) -> Grid:
    """Return the grid with only the sites on which `inside` holds, or raise `EntryError`."""
    values, key = inside(grid.variables()), ("domain", "inside")
    if (bad := ~np.isin(values, (0, 1))).any():
        found = f"is {values.flat[bad.argmax()]:g} at {grid.place(int(bad.argmax()))}"
        raise EntryError(key, f"it must be a condition, such as x**2 + y**2 < 1, but {found}")
    if not values.any():
        raise EntryError(key, "it holds on no site")
    return replace(grid, inside=inside)


def grid_for_data(axes: Collection[str], grid: Grid, spec: StudyFile) -> Grid:
    """Return the grid without its last axes, if data along these `axes` are averaged over them."""
    kept = len(axes)
    if not kept or grid.inside or not set(grid.axes[kept:]) <= set(spec.compare.average):
        return grid
    across = math.prod(sites * grid.spacing for sites in grid.shape[kept:])
    shorter: Any = {name: getattr(grid, name)[:kept] for name in ("origin", "shape", "periodic")}
    return replace(grid, cross_section=grid.cross_section * across, **shorter)


def check_lattice(model: Model) -> None:
    """Raise `EntryError` if the model has a feature that its kind of lattice does not support."""
    grid = model.grid
    if not grid.regular and (beyond := model.features - IRREGULAR_SUPPORT):
        key, kind = ("lattice", f"a {grid.lattice} lattice")
        key, kind = (RADIUS, "a radial domain") if grid.radial_dimension else (key, kind)
        raise EntryError(("domain", key), f"{kind} does not support {in_words(beyond)}")


def _shells(
    spec: StudyFile, parameters: Point, spacing: float, section: float, lattice: str
) -> Grid:
    """Return the grid of a radial domain, whose sites are concentric shells.

    `section` is the domain's `cross_section`. Raises `EntryError` unless the lattice is square, the
    dimensions are 2 or 3, and the radius is a whole number of spacings, two or more.
    """
    assert spec.domain.radius
    assert spec.domain.dimensions
    if lattice != SQUARE:
        cause = f"a radial domain is cut into shells, so it cannot have a {lattice} lattice"
        raise EntryError(("domain", "lattice"), cause)
    key = ("domain", "dimensions")
    if (dimensions := number(spec.domain.dimensions, key, parameters)) not in (2, 3):
        raise EntryError(key, f"must be 2 or 3, and is {dimensions:g}; for 1, give x")
    key = ("domain", RADIUS)
    if (radius := number(spec.domain.radius, key, parameters)) / spacing < 2 - 1e-6:
        raise EntryError(key, "must be at least two spacings")
    if radius / spacing > _limits.MESH_CELLS:
        raise EntryError(key, f"more shells than the limit of {_limits.MESH_CELLS:,}")
    shape = (_spacings(0, radius, spacing, key, 1),)
    return Grid(
        (spacing / 2,), shape, spacing, (False,), section, radial_dimension=round(dimensions)
    )


def _spacings(low: float, high: float, spacing: float, key: Key, rows: int) -> int:
    """Return the number of spacings from `low` to `high`.

    Raises `EntryError` at `key` if that is not whole, or if the grid would have too many sites.
    `rows` is the number of sites across the other axes.
    """
    count = (high - low) / spacing
    if (count + 1) * rows > _limits.BOXES:
        raise EntryError(key, f"more sites than the limit of {_limits.BOXES:,}")
    if abs(count - round(count)) > 1e-6:
        near = f"{low + round(count) * spacing:.10g}"
        cause = f"its length is not a whole number of spacings ({spacing:g}); end it at {near}"
        raise EntryError(key, cause)
    return round(count)
