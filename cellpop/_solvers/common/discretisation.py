"""A model's coefficients and formulas on a padded grid, in the form that the kernels read."""

from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from cellpop._analysis.rate_bounds import where_present
from cellpop._analysis.rate_checks import describe_invalid, out_of_range
from cellpop._analysis.sampled_step_limits import SampledStepLimits
from cellpop._errors import Key
from cellpop._expressions.calculus import choice, larger, minus, plus, times, total
from cellpop._expressions.formula import Formula, Node
from cellpop._model.breakpoints import TIME
from cellpop._model.model import Model, ScalarField
from cellpop._model.terms import Kind, Term, terms_of
from cellpop._model.walls import Exchange, exchange, state_on_wall
from cellpop._simd.bytecode import Program, assemble
from cellpop._simd.ghost_copies import Copies
from cellpop._simd.neighbour_tables import Links
from cellpop._simd.padded_grid import aligned_zeros
from cellpop._simd.vector import LANES
from cellpop._solvers.common.nonlocal_fields import NonlocalFields, nonlocal_fields
from cellpop._solvers.common.outcomes import Stop, Stopped
from cellpop._solvers.common.solver_grid import SolverGrid

# Smaller values become zero. Subnormal numbers are slow, and this is no fraction of a cell.
NEGLIGIBLE = 1e-200
SIZES, LOWER, UPPER = range(3)  # rows of `Equations.metric`; each further axis has the last two
# Columns of `GeneralTerms.faces`. From TAXIS on there is one for each field.
ROOM, DIFFUSION, MOBILITY, TAXIS = range(4)
SIGNED = -1  # the offspring of a net growth rate: two cells or none, by its sign
_INSIDE = "#inside"  # the variable that is 1 on the boxes of a shaped domain
# Cells that cross a wall are taken as a fate and as an influx.
_LEAVING, _ARRIVING = Term("boundary", Kind.FATE), Term("boundary", Kind.INFLUX)


class GeneralTerms(NamedTuple):
    """The tables that a general kernel needs besides the basic `Equations`.

    A term is given by its row in `laws`, the array of formula values. Row 0 is the pressure, and so
    can stand for a term that is absent or constant. A fate is a division, a death or a change of
    population. It replaces one cell by `offspring` cells; SIGNED marks a net growth rate, which
    divides if positive and kills if negative.
    """

    fates: np.ndarray  # rows of (population, row of `laws`, offspring's population, offspring)
    influx: np.ndarray  # (population): the row of its influx
    faces: np.ndarray  # (population, coefficient): the row that multiplies its constant
    on_faces: np.ndarray  # the non-zero entries of `faces`, whose ghosts must be filled
    floors: np.ndarray  # (row of `laws`): its least valid value; NaN if it is not checked
    bounds: Program  # evaluates the rate bounds that keep the kernel's steps stable
    window: np.ndarray  # the earliest and latest time that formulas may read in this interval
    steady_rows: np.ndarray  # the rows of the state that are steady fields
    trend: np.ndarray  # (steady field, site): its rate of change, from its last two solutions


class Daughters(NamedTuple):
    """The lattice's divisions that put a cell on a neighbouring site.

    Attempts at the k-th are drawn as a fate that leaves one cell of the population numbered k after
    the last, and wait in `attempts` for a site.
    """

    divisions: np.ndarray  # rows of (mother's population, daughters', row of `laws` for the room)
    attempts: np.ndarray  # (division, site)
    links: Links


class Equations(NamedTuple):
    """A model's equations on a padded grid, as the arrays that every kernel reads.

    The rows of the state are the populations, then the fields. The coefficients of movement are
    divided by the square of the boxes' side χ.
    """

    blocks: np.ndarray  # the offsets of the blocks that contain sites
    program: Program  # the pressure, each growth rate, each reaction, then any general terms
    mobility: np.ndarray  # (population)
    diffusion: np.ndarray  # (row)
    taxis: np.ndarray  # (population, field)
    fixed_at: np.ndarray  # rows of (state row, site) beside a wall with a Dirichlet condition
    fixed_value: np.ndarray  # the value on that wall
    fixed_rate: np.ndarray  # the rate of exchange with that wall, for D = χ² = 1
    strides: np.ndarray  # (axis): the distance in memory between neighbours
    inside: np.ndarray  # (site): 1 on sites, 0 on ghosts and padding
    ghosts: Copies  # fill each ghost with the value of the site that it copies
    crossings: Copies  # apply the boundary conditions to outgoing cell counts or to fluxes
    # A tuple's length is known when compiling, so basic kernels hold no code for general terms.
    general: tuple[GeneralTerms, ...] = ()
    links: tuple[Links, ...] = ()  # on a lattice that is not regular, in place of the strides
    # On shells and shaped domains, else empty: each box's size, and the factors on its faces.
    metric: np.ndarray = np.empty((0, 0))
    # 1 for the PDE's limited reconstruction; 0 for first-order upwind
    extrapolation: float = 1.0
    nonlocal_fields: tuple[NonlocalFields, ...] = ()
    daughters: tuple[Daughters, ...] = ()


class Law(NamedTuple):
    """One row of `laws`: its expression, its key in the study file, and the term it comes from."""

    node: Node
    key: Key = ()  # empty if it is not checked
    term: Term | None = None
    population: int = 0


@dataclass
class Discretisation:
    """Builds the kernels' tables for a model, in canonical order, on a solver's grid.

    With `counts` a population's row holds numbers of cells, as on the lattice; otherwise it holds
    densities. With `linked`, neighbours are found in tables and not by strides.
    """

    model: Model
    boxes: SolverGrid
    threads: int
    counts: bool
    linked: bool = False

    def __post_init__(self) -> None:
        self.layout, self.area = self.boxes.layout, self.boxes.area
        self._places = dict(self.boxes.variables)
        if self.model.grid.inside:
            self._places[_INSIDE] = self.model.grid.mask(self.boxes.refine)

    def program(self, formulas: list[Node], threads: int = 0) -> Program:
        """Compile formulas of the state, the position and the time for this grid.

        The others read the first formula's value as `p`, and are 0 outside a shaped domain. By
        default there are registers for all the threads.
        """
        model, shape = self.model, self.layout.shape
        if model.grid.inside:
            formulas = [formulas[0], *(choice(_INSIDE, node) for node in formulas[1:])]
        read = set().union(*(Formula(node).names for node in formulas))
        places = {k: np.broadcast_to(v, shape) for k, v in self._places.items() if k in read}
        clock = TIME if model.has_clock else ""
        # The variables come last, so a population called x or rho does not hide them.
        inputs = [*model.names, *model.field_names, *places, "rho", clock]
        named = [("p" if i == 0 else None, node) for i, node in enumerate(formulas)]
        padded = self.layout.pad(np.reshape(list(places.values()), (len(places), *shape)))
        program = assemble(inputs, named, len(model.names), padded, threads or self.threads)
        signed = sum(1 << row - len(model.names) for row in model.nonlocal_fields)
        program = program._replace(signed=int(np.uint64(signed).view(np.int64)))
        if not (self.counts and self.boxes.mesh):
            return program
        return program._replace(weights=self.layout.pad(1 / self.boxes.sizes[None])[0])

    def wall_supply(self, field: ScalarField) -> Node:
        """Return the tree of the source term that a field's fixed wall values give adjacent boxes.

        It omits constant values of a field that is not steady, which are in `Equations.fixed_at`.
        The source is the inward part of the exchange only. Its coefficients are recorded as
        variables of position, so call this before `program` compiles the tree.
        """
        supplies: dict[Formula, np.ndarray] = {}
        for axis, side, value in field.walls:
            if field.steady or value.names:
                beside = supplies.setdefault(value, np.zeros(self.layout.shape))
                beside += self.boxes.wall(axis, side) * field.diffusion / self.area
        names = [f"#wall {field.name} {i}" for i in range(len(supplies))]
        self._places |= zip(names, supplies.values(), strict=True)
        return total(times(name, value.tree) for name, value in zip(names, supplies, strict=True))

    @cached_property
    def wall_exchanges(self) -> dict[int, Exchange]:
        """The rates at which cells cross the walls, by the row of each population that does."""
        model, found = self.model, {}
        on_wall = cache(partial(state_on_wall, model))
        for h, population in enumerate(model.populations):
            parts = []
            for axis, side, density in population.walls:
                if (coupling := f"#wall {axis} {side}") not in self._places:
                    self._places[coupling] = self.boxes.wall(axis, side) / self.area
                rates = exchange(population, density.tree, on_wall(axis, side))
                parts.append([choice(coupling, times(coupling, rate)) for rate in rates])
            if parts:
                found[h] = Exchange(*map(total, zip(*parts, strict=True)))
        return found

    def _terms(self, h: int) -> list[Term]:
        """Return population `h`'s terms as the kernels take them, with its walls among them.

        The lattice has divisions into neighbouring sites at the rates at which they are tried.
        """
        terms = []
        for term in terms_of(self.model.populations[h]):
            if not (self.counts and term.attempt):
                terms.append(term._replace(attempt=None))
            elif term.kind is Kind.FATE:
                terms.append(term._replace(value=term.attempt))
            else:
                rates = term.attempt.tree, minus(0.0, term.attempt.tree)
                births, deaths = (Formula(larger(rate, 0.0)) for rate in rates)
                fate = Term(term.key, Kind.FATE, value=deaths)
                terms += [fate._replace(value=births, offspring=2, attempt=births), fate]
        if h in self.wall_exchanges:
            leaving, arriving = self.wall_exchanges[h]
            influx = next((term for term in terms if term.kind is Kind.INFLUX), _ARRIVING)
            arriving = plus(influx.law.tree if influx.value else 0.0, arriving)
            crossings = [_LEAVING._replace(value=Formula(leaving))]
            crossings += [influx._replace(value=Formula(arriving))] * (arriving != 0)
            terms = [term for term in terms if term is not influx] + crossings
        return terms

    @cached_property
    def laws(self) -> list[Law]:
        """The rows of `laws`: the pressure, each growth rate and reaction, then other terms."""
        model, rows = self.model, len(self.model.members)
        laws = [Law(model.pressure.tree, ("pressure",))] + [Law(0.0)] * rows
        for h, population in enumerate(model.populations):
            for term in self._terms(h):
                node, key = term.law.tree, ("populations", population.name, *term.place)
                is_per_cell = term.kind in (Kind.PER_CELL, Kind.FATE)
                # A constant is harmless on an empty site, though not at a PDE's negative stage.
                if (
                    model.needs_general_kernel
                    and is_per_cell
                    and (term.law.names or not self.counts)
                ):
                    node = where_present(h, node)
                if term.kind is Kind.PER_CELL:
                    laws[1 + h] = Law(node, key, term, h)
                elif isinstance(term.value, Formula):
                    laws.append(Law(node, key, term, h))
        for row, field in enumerate(model.fields, 1 + len(model.names)):
            if not field.steady:
                laws[row] = Law(plus(field.reaction.tree, self.wall_supply(field)))
        return laws

    def equations(self) -> Equations:
        """Return the kernels' `Equations`, without the tables of any general terms."""
        model, layout = self.model, self.layout
        fixed = [
            (row, layout.index.flat[box], 0.0 if value.names else value.tree, rates.flat[box])
            for row, field in enumerate(model.fields, len(model.names))
            if not field.steady
            for axis, side, value in field.walls
            for rates in [self.boxes.wall(axis, side)]
            for box in np.flatnonzero(rates)
        ]
        linked = self.linked
        ghosts = np.empty((0, 4), np.int64) if linked else layout.ghosts(1 if self.counts else 2)
        return Equations(
            program=self.program([law.node for law in self.laws]),
            mobility=model.transport.mobility / self.area,
            diffusion=model.transport.diffusion / self.area,
            taxis=model.transport.taxis / self.area,
            fixed_at=np.array([entry[:2] for entry in fixed], dtype=np.int64).reshape(-1, 2),
            fixed_value=np.array([entry[2] for entry in fixed], dtype=float),
            fixed_rate=np.array([entry[3] for entry in fixed], dtype=float),
            strides=layout.strides,
            blocks=layout.blocks,
            inside=layout.inside,
            ghosts=self._copies(ghosts, ghosts[:, 0], ghosts[:, 1]),
            crossings=self._crossings(ghosts),
            links=(self.boxes.links,) if linked else (),
            metric=np.empty((0, 0)) if linked else self._metric(),
            nonlocal_fields=self._nonlocal_fields(),
        )

    def _copies(self, ghosts: np.ndarray, targets: np.ndarray, sources: np.ndarray) -> Copies:
        """Return the `Copies` from flat offsets `sources` to `targets`, one for each ghost.

        `ghosts` is the four-column table of `Layout.ghosts` in `_simd/padded_grid.py`. Copies along
        every axis but the last are merged into whole blocks, which come first, and their count is
        `block_copies`. The copies of single numbers along the last axis follow.
        """
        pairs = np.column_stack([targets, sources])
        last = ghosts[:, 2] // 2 == len(self.layout.shape) - 1
        blocks = pairs[~last & (ghosts[:, 0] % LANES == 0)]
        return Copies(np.concatenate([blocks, pairs[last]]), len(blocks))

    def _crossings(self, ghosts: np.ndarray) -> Copies:
        """Return the copies that carry outgoing counts or fluxes across the ends of the axes.

        `ghosts` is the table of `Layout.ghosts`. The offsets index one population's flattened
        buffer, which is (direction, site) for counts and (axis, site) for fluxes.
        """
        (ghost, site, inward, outward), size = ghosts.T, self.layout.size
        if self.counts:  # a ghost sends inwards what its site has sent out
            return self._copies(ghosts, inward * size + ghost, outward * size + site)
        # The face below an axis's first box is the one above its last, or else a wall. That takes
        # its flux from the first block of the row, which is padding and stays 0.
        low, row = inward % 2 == 1, inward // 2 * size
        source = np.where(outward == inward, row + site, 0)
        return self._copies(ghosts[low], (row + ghost)[low], source[low])

    def _metric(self) -> np.ndarray:
        """Return `Equations.metric`, as padded rows."""
        if mesh := self.boxes.mesh:
            inner, outer = np.append(0, mesh.couplings), np.append(mesh.couplings, 0)
            return self.layout.pad(np.array([mesh.sizes, inner / mesh.sizes, outer / mesh.sizes]))
        if self.model.grid.inside:
            return self.layout.pad(np.array([self._places[_INSIDE], *self.boxes.open_faces]))
        return np.empty((0, 0))

    def _nonlocal_fields(self) -> tuple[NonlocalFields, ...]:
        integrands = [one.integrand.tree for one in self.model.fields if one.integrand]
        if not integrands:
            return ()
        program = self.program([self.model.pressure.tree, *integrands])
        return (nonlocal_fields(self.model, self.boxes, program),)

    def with_general(
        self, equations: Equations, bounds: list[Node], limits: SampledStepLimits, slack: float
    ) -> Equations:
        """Return the equations with the general terms' tables, and a program for these `bounds`.

        A rate may fall below 0 by `slack` times its typical size, to allow for the solver's error.
        `bounds` are trees from `RateBounds`, and become rows 1 onwards of that program's output.
        """
        model, names = self.model, self.model.names
        fates, influx, number = (
            [],
            np.zeros(len(names), np.int64),
            {k: h for h, k in enumerate(names)},
        )
        divisions: list[tuple[int, int]] = []
        faces = np.zeros((len(names), TAXIS + len(model.fields)), np.int64)
        columns = {"p": MOBILITY} | {name: TAXIS + i for i, name in enumerate(model.field_names)}
        floors = np.full(len(self.laws), np.nan)
        floors[0] = 0
        for row, (_, _, term, h) in enumerate(self.laws):
            if term is None:
                continue
            stated = term.law.bind(dict.fromkeys(self._places.keys() - model.grid.axes, 0.0))
            floors[row] = -np.inf if term.signed else -slack * limits.typical(stated)
            if term.kind is Kind.PER_CELL:
                fates.append((h, row, h, SIGNED))
            elif term.attempt:
                fates.append((h, row, len(names) + len(divisions), 1))
                divisions.append((h, number[term.partner or names[h]]))
            elif term.kind is Kind.FATE:
                fates.append((h, row, number[term.partner or names[h]], term.offspring))
            elif term.kind is Kind.INFLUX:
                influx[h] = row
            elif term.kind is Kind.DRIFT:
                faces[h, columns[term.partner]] = row
            else:
                faces[h, ROOM if term.kind is Kind.ROOM else DIFFUSION] = row
        steady = [row for row, field in enumerate(model.fields, len(names)) if field.steady]
        general = GeneralTerms(
            fates=np.array(sorted(fates), np.int64).reshape(-1, 4),
            influx=influx,
            faces=faces,
            on_faces=faces[faces > 0],
            floors=floors,
            bounds=self.program([model.pressure.tree, *bounds]),
            window=np.zeros(2),
            steady_rows=np.array(steady, np.int64),
            trend=aligned_zeros(len(steady), self.layout.size),
        )
        if divisions:
            table = np.array([(*pair, faces[pair[0], ROOM]) for pair in divisions], np.int64)
            attempts = aligned_zeros(len(table), self.layout.size)
            equations = equations._replace(
                daughters=(Daughters(table, attempts, self.boxes.links),)
            )
        return equations._replace(general=(general,))

    def stop_if_invalid(self, time: float, laws: np.ndarray, floors: np.ndarray) -> None:
        """Raise `Stopped` for the first row of `laws` that is not finite or is below its floor.

        `laws` holds the padded values of `Equations.program`, and `floors` is
        `GeneralTerms.floors`. Fields' reactions are not checked, and a bad pressure is reported as
        a pole of its law.
        """
        for law, values, floor in zip(self.laws, self.layout.unpad(laws), floors, strict=True):
            if law.key and (bad := out_of_range(values, floor)).any():
                box = int(bad.argmax())
                fault = describe_invalid(values.flat[box], self.boxes.place(box))
                if law.term is None:
                    raise Stopped(time, Stop.PRESSURE_POLE, fault=fault.partition(", but")[0])
                key = ".".join(map(str, law.key))
                raise Stopped(time, Stop.INVALID_FORMULA, key=key, fault=fault)
