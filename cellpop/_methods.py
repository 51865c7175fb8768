"""The methods that solve a model: the one table that every layer asks what a method is like.

A run's role is the name of its method, or one of those in `_workflow/planning/run_roles.py`.
"""

from collections.abc import Iterable
from typing import NamedTuple


class Method(NamedTuple):
    """A way to solve a model: its solver, its cost model and its style in figures."""

    name: str
    label: str
    solver: str  # its class, as module:name under cellpop._solvers
    cost: str  # the method of `CostEstimator` that gives its seconds
    random: bool  # it has realisations
    fixed_step: bool  # it takes the model's step, and not the PDE's settings
    dashes: str
    marker: str
    colour: str


IBM = Method(
    "ibm", "IBM", "lattice.solver:IbmSolver", "ibm_seconds", True, True, "-", "o", "#d55e00"
)
MEAN_FIELD = Method(
    "mean_field",
    "mean field",
    "lattice.solver:MeanFieldSolver",
    "mean_field_seconds",
    False,
    True,
    ":",
    "^",
    "#029e73",
)
PDE = Method(
    "pde", "PDE", "pde.solver:PdeSolver", "pde_seconds", False, False, "--", "s", "#0173b2"
)
PARTICLES = Method(
    "particles",
    "particles",
    "particles.solver:ParticleSolver",
    "particle_seconds",
    True,
    True,
    ":",
    "D",
    "#b0559a",
)
METHODS = {method.name: method for method in (IBM, MEAN_FIELD, PDE, PARTICLES)}
USUAL = [IBM.name, MEAN_FIELD.name, PDE.name]


def method_of(role: str) -> Method:
    """Return the method that solves a run with this role."""
    return METHODS.get(role) or (MEAN_FIELD if role == "step_check" else PDE)


def has_own_lattice(role: str) -> bool:
    """Return whether a role's cells move on the study's lattice. Particles only share its step."""
    return method_of(role) in (IBM, MEAN_FIELD)


def realisations_of(role: str, realisations: int) -> int:
    """Return how many runs a role has, in a study that asks for `realisations`."""
    return realisations if method_of(role).random else 1


def any_fixed_step(names: Iterable[str]) -> bool:
    """Return whether any of these methods takes the model's time step, as all but the PDE do."""
    return any(METHODS[name].fixed_step for name in names)
