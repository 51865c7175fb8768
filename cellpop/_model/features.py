"""The features that a model can have, and those that each method, kernel and shortcut supports.

Support is always stated as a list of what is allowed. A feature that is new is therefore on no
list: it takes no fast path, no theorem is applied to it, and every method refuses it by name
until it is added here.
"""

from collections.abc import Iterable
from enum import StrEnum

from cellpop._methods import IBM, MEAN_FIELD, PARTICLES, PDE
from cellpop._model.terms import TERMS, Kind

# Each is a `Feature` or a term, in the words that a message names it by.
Features = frozenset[str]


class Feature(StrEnum):
    """What a model can have besides its terms."""

    FIELDS = "fields"
    STEADY_FIELDS = "steady fields"
    EVENTS = "events"
    TIME_DEPENDENCE = "formulas that read the time"
    PLACE_DEPENDENCE = "formulas that read the place"
    COUPLED_RATES = "rates that read more than p and rho"
    VARIABLE_TRANSPORT = "coefficients of movement that are formulas"
    WEIGHTED_PRESSURE = "a pressure that tells populations apart"
    RADIAL_DOMAIN = "a radial domain"
    IRREGULAR_LATTICE = "a lattice that is not square"
    SHAPED_DOMAIN = "a domain with 'inside'"
    CELL_WALLS = "a 'boundary' for cells"
    NEIGHBOUR_DAUGHTERS = "'daughter: neighbour'"


def term_features(*keys: str) -> Features:
    """Return the features that stand for the terms with these study-file keys."""
    return frozenset(f"'{key}'" for key in keys)


def in_words(features: Iterable[str]) -> str:
    """Return the features as a list for a message, such as "'birth', events or fields"."""
    *others, last = sorted(features)
    return f"{', '.join(others)} or {last}" if others else last


_GEOMETRIES = {Feature.RADIAL_DOMAIN, Feature.IRREGULAR_LATTICE}
_LOCAL_COUPLING = {Feature.COUPLED_RATES, Feature.PLACE_DEPENDENCE}
_PRESSURE_DRIVEN = term_features("mobility", "growth")
# The general code reads any number of fates that leave at most two cells. Of every other kind
# it holds only the terms that are named here.
_GENERAL_TERMS = _PRESSURE_DRIVEN | term_features(
    *("taxis", "diffusion", "room", "influx", "production", "consumption"),
    *(term.key for term in TERMS if term.kind is Kind.FATE and term.offspring <= 2),
)

# The kernels that are specialised for speed, and the step limits that follow from rho alone.
BASIC_KERNELS = (
    _PRESSURE_DRIVEN
    | term_features("diffusion", "taxis", "production", "consumption")
    | {Feature.FIELDS, *_LOCAL_COUPLING, *_GEOMETRIES}
)
GENERAL_KERNELS = (
    BASIC_KERNELS
    | _GENERAL_TERMS
    | {Feature.STEADY_FIELDS, Feature.EVENTS, Feature.TIME_DEPENDENCE}
    | {Feature.VARIABLE_TRANSPORT, Feature.WEIGHTED_PRESSURE}
)
# What hexagonal and Voronoi lattices and shells support, and what the square lattice does.
IRREGULAR_SUPPORT = GENERAL_KERNELS | {Feature.CELL_WALLS} | term_features("integral")
_SQUARE_SUPPORT = (
    IRREGULAR_SUPPORT
    | {Feature.SHAPED_DOMAIN, Feature.NEIGHBOUR_DAUGHTERS}
    | term_features("convolve")
)
METHOD_SUPPORT = {
    IBM: _SQUARE_SUPPORT,
    MEAN_FIELD: _SQUARE_SUPPORT,
    PDE: _SQUARE_SUPPORT,
    PARTICLES: GENERAL_KERNELS - {Feature.RADIAL_DOMAIN},
}

# The IBM looks its rates up by the number of cells on a site.
RATE_TABLE = _PRESSURE_DRIVEN | term_features("diffusion")
# Gillespie's algorithm takes a site's rates to follow from its own cells, wherever it lies.
ALIKE_SITES = (
    _GENERAL_TERMS
    | {Feature.EVENTS, Feature.TIME_DEPENDENCE, Feature.COUPLED_RATES, Feature.WEIGHTED_PRESSURE}
    | {Feature.VARIABLE_TRANSPORT, Feature.SHAPED_DOMAIN, Feature.NEIGHBOUR_DAUGHTERS}
)
# The Rosenbrock method of the one-dimensional PDE.
IMPLICIT_PDE = _PRESSURE_DRIVEN | {Feature.EVENTS, *_GEOMETRIES}
MOST_IMPLICIT_ROWS = 64  # its cost is cubic in the populations, and its blocks are on the stack
# The explicit PDE skips empty blocks, which needs a solution with compact support.
COMPACT_SUPPORT = _PRESSURE_DRIVEN | _LOCAL_COUPLING | _GEOMETRIES

# The paper's two theorems, and the linear spreading speed of a pulled front.
TRAVELLING_WAVE = _PRESSURE_DRIVEN | _GEOMETRIES
LINEAR_SPEED = (
    _GENERAL_TERMS
    | {Feature.FIELDS, Feature.STEADY_FIELDS, Feature.COUPLED_RATES, *_GEOMETRIES}
    | {Feature.VARIABLE_TRANSPORT, Feature.WEIGHTED_PRESSURE, Feature.NEIGHBOUR_DAUGHTERS}
)
