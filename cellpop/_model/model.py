"""One point of a study, with every parameter replaced by its number."""

import hashlib
import json
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from cellpop._input.formula import Formula
from cellpop._input.schema import TOLERANCE
from cellpop._methods import method_of
from cellpop._model.grid import Grid
from cellpop._model.terms import Transport, local_rate

_TIGHTER = 30


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def _plain(part: Any) -> dict[str, Any]:
    """A part of a model as the data that names its runs and seeds their random numbers.

    An attribute that is at its default is left out. So give each new attribute a default, and the
    studies that do not use it keep their runs.
    """
    used = [
        one
        for one in fields(part)
        if one.default is MISSING or one.default != getattr(part, one.name)
    ]
    values = {one.name: getattr(part, one.name) for one in used}
    return {k: str(v) if isinstance(v, Formula | Sampled) else v for k, v in values.items()}


@dataclass(frozen=True)
class Sampled:
    """Initial densities that came from a file, one for each site."""

    values: np.ndarray = field(compare=False, repr=False)
    checksum: str

    def __str__(self) -> str:
        return f"data with checksum {self.checksum}"


@dataclass(frozen=True)
class Population:
    name: str
    mobility: float
    growth: Formula
    initial: Formula | Sampled
    diffusion: float
    taxis: tuple[tuple[str, float], ...]

    @property
    def grows(self) -> bool:
        """False for resting cells, which neither divide nor die."""
        return self.growth.tree != 0


@dataclass(frozen=True)
class Substance:
    """A named field. `boundary` holds, for each axis, two fixed values or None for no flux."""

    name: str
    initial: Formula
    diffusion: float
    production: Formula
    consumption: Formula
    boundary: tuple[tuple[float | None, ...], ...]

    @property
    def reaction(self) -> Formula:
        return local_rate(self)


@dataclass(frozen=True)
class PdeSettings:
    refine: int
    start: str
    tolerance: float


@dataclass(frozen=True)
class Model:
    """What every solver starts from. Get one from `Study.model`; its attributes are private."""

    grid: Grid
    times: tuple[float, ...]
    step: float
    pressure: Formula
    populations: tuple[Population, ...]
    fields: tuple[Substance, ...]
    pde: PdeSettings
    seed: int = 0
    chosen: bool = False  # the study states no step, so cellpop may shorten this one
    parameters: dict[str, float] = field(default_factory=dict, compare=False)
    units: dict[str, str] = field(default_factory=dict, compare=False)
    label: str = field(default="", compare=False)

    def __repr__(self) -> str:
        rows = ", ".join(self.names) + (
            f" with {', '.join(self.field_names)}" if self.fields else ""
        )
        sites = f"{' × '.join(map(str, self.grid.shape))} sites {self.grid.spacing:g} apart"
        step = f"step {self.step:g}{' or less' * self.chosen}"
        values = [f"{name} = {value:.4g}" for name, value in self.parameters.items()]
        shown = ", ".join(values[:6] + ["..."] * (len(values) > 6))
        parts = (rows, sites, f"to t = {self.times[-1]:g}", step, shown)
        return f"<Model: {'; '.join(filter(None, parts))}>"

    @property
    def names(self) -> list[str]:
        return [population.name for population in self.populations]

    @property
    def field_names(self) -> list[str]:
        return [substance.name for substance in self.fields]

    @property
    def pressure_only(self) -> bool:
        """Whether cells move and grow by the total density alone, as in the paper."""
        reads_more = any(law.names - {"p", "rho"} for law in self.rate_laws)
        return not (self.fields or reads_more or self.transport.diffusion.any())

    @property
    def coupled(self) -> bool:
        """Whether its rows act on one another by more than the total density."""
        return bool(self.fields) or any(law.names & set(self.names) for law in self.rate_laws)

    def with_tight_pde(self) -> "Model":
        """The model whose PDE shows the time error of this one's."""
        tolerance = min(self.pde.tolerance, TOLERANCE) / _TIGHTER
        return replace(self, pde=replace(self.pde, tolerance=tolerance))

    @property
    def implicit_rows(self) -> int:
        """Which kernel solves the PDE: 0 for the explicit one; else 1, 2, or 3 for more rows."""
        implicit = self.pressure_only and self.grid.periodic == (False,)
        return min(3, len(self.populations)) * implicit

    @cached_property
    def transport(self) -> Transport:
        return Transport.of(self.populations, self.fields)

    @cached_property
    def rate_laws(self) -> list[Formula]:
        """Each population's growth rate, then each field's reaction."""
        return [local_rate(one) for one in (*self.populations, *self.fields)]

    def variables(self, state: np.ndarray) -> dict[str, np.ndarray]:
        """What the rate laws may read, in a state of (densities then fields, *boxes)."""
        total = state[: len(self.populations)].sum(axis=0)
        rows = dict(zip([*self.names, *self.field_names], state, strict=True))
        places = self.grid.mesh(state.shape[1] // self.grid.shape[0])
        return rows | places | {"rho": total, "p": self.pressure({"rho": total})}

    def canonical(self) -> "Model":
        """Populations and fields in name order, so that no result depends on key order."""
        return replace(
            self,
            populations=tuple(sorted(self.populations, key=lambda one: one.name)),
            fields=tuple(sorted(self.fields, key=lambda one: one.name)),
        )

    def initial_cells(self) -> np.ndarray:
        """Whole cells on each site: (population, *space)."""
        return np.stack([whole_cells(one.initial, self.grid) for one in self.populations])

    def initial_fields(self, refine: int = 1) -> np.ndarray:
        values = [initial_values(one.initial, self.grid, refine) for one in self.fields]
        return np.reshape(values, (len(values), *(n * refine for n in self.grid.shape)))

    @cached_property
    def physics(self) -> dict[str, Any]:
        """The equations and their start, as plain data."""
        return {
            "domain": _plain(self.grid),
            "pressure": str(self.pressure),
            "populations": {one.name: _plain(one) for one in self.populations},
            "fields": {one.name: _plain(one) for one in self.fields},
        }

    def description(self, method: str) -> dict[str, Any]:
        """All that the result of `method` depends on, apart from the seed."""
        numerics = (
            {"step": self.step} if method_of(method).on_lattice else {"pde": _plain(self.pde)}
        )
        return self.physics | numerics | {"times": self.times}


def initial_values(initial: Formula | Sampled, grid: Grid, refine: int = 1) -> np.ndarray:
    if isinstance(initial, Sampled):
        return subdivide(initial.values, refine)
    return initial(grid.mesh(refine))


@lru_cache(maxsize=4)
def whole_cells(initial: Formula | Sampled, grid: Grid) -> np.ndarray:
    """Counts rounded to the nearest cell, halves upwards."""
    cells = np.floor(initial_values(initial, grid) * grid.volume * (1 + 1e-14) + 0.5)
    cells.flags.writeable = False
    return cells


def subdivide(values: np.ndarray, refine: int) -> np.ndarray:
    for axis in range(values.ndim):
        values = values.repeat(refine, axis)
    return values
