"""The solver for Gillespie's algorithm, which reuses the lattice's set-up and time loop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cellpop import _limits
from cellpop._expressions.formula import Formula
from cellpop._methods import IBM
from cellpop._model.breakpoints import TimeInterval
from cellpop._model.features import ALIKE_SITES
from cellpop._model.model import Model, row_name
from cellpop._model.terms import Kind, terms_of
from cellpop._simd.bytecode import for_one_site
from cellpop._solvers.common.outcomes import Stop, Stopped
from cellpop._solvers.common.time_loop import Realisation
from cellpop._solvers.gillespie.groups import empty_groups
from cellpop._solvers.gillespie.kernel import ADVANCE
from cellpop._solvers.gillespie.workspace import EVENTS, NOT_BEGUN, EventWorkspace
from cellpop._solvers.lattice.solver import (
    LatticeLoop,
    LatticeSolver,
    as_densities,
    random_key,
    with_general_tables,
)
from cellpop._solvers.lattice.stepper import Stepper
from cellpop._solvers.lattice.workspace import INVALID, LatticeWorkspace

_EVENT_DRIVEN_KEY_OFFSET = np.array([0xE9D5F3A1C2B4876D, 0x94D1B2C3A5F60789], np.uint64)


class GillespieSolver(LatticeSolver):
    """The single-threaded IBM in continuous time."""

    _linked = True

    def __init__(self, model: Model, threads: int = 1) -> None:
        if not model.takes_step(IBM):
            model = replace(model, step=model.times[-1], auto_step=False)
        self.given = model
        super().__init__(with_general_tables(model))

    def _check_step(self) -> None:
        if self.model.takes_step(IBM):
            super()._check_step()

    @cached_property
    def _events(self) -> EventWorkspace:
        """The kernel's own tables. Its arrays serve every run, as each step starts afresh."""
        (scheme, equations, _), model, size = self._for_ibm, self.model, self.layout.size
        (general,), (links,), of_cells = equations.general, equations.links, {"rho", "p"}
        of_cells |= {*model.names, *map(row_name, range(len(model.names)))}
        live = {
            row: law.node
            for row, law in enumerate(scheme.laws)
            if law.key and Formula(law.node).names & of_cells
        }
        program = for_one_site(scheme.program([model.pressure.tree, *live.values()], 1))
        is_steered = [
            any(term.kind is Kind.DRIFT or term.law.names for term in terms)
            for terms in (terms_of(one, Kind.DRIFT, Kind.SPREAD) for one in model.populations)
        ]
        divisions = [daughters.divisions for daughters in equations.daughters]
        return EventWorkspace(
            groups=empty_groups(size, model.times[-1]),
            program=program._replace(outputs=program.outputs[1:].copy()),
            live_rows=np.array(list(live), np.int64),
            first_fates=np.searchsorted(general.fates[:, 0], range(len(model.names) + 1)),
            divisions=divisions[0] if divisions else np.empty((0, 3), np.int64),
            is_steered=np.array(is_steered, np.uint8),
            any_steered=any(is_steered),
            sites_are_alike=not any(is_steered) and model.features <= ALIKE_SITES,
            most_room=np.zeros(len(model.names)),
            strongest=links.rates.max(axis=0),
            changed=np.zeros(size + 2 * len(links.rates), np.int32),
            key=np.zeros(2, np.uint64),
            elapsed=np.zeros(1),
            counters=np.zeros(2, np.int64),
        )

    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> Realisation:
        """Run realisation number `index` of this seed, and return its densities and fields."""
        key = random_key(self.given, seed, index) + _EVENT_DRIVEN_KEY_OFFSET
        loop, events = _EventLoop(**vars(self._time_loop(key, progress, None))), self._events
        events.elapsed[:], events.counters[:] = NOT_BEGUN, 0
        loop.stepper = _Stepper(**vars(loop.stepper), events=events)
        return Realisation(as_densities(loop.run(), self.model), loop.details)


@dataclass(kw_only=True)
class _Stepper(Stepper):
    """The lattice's stepper, with the event-driven kernel."""

    events: EventWorkspace

    def advance(self, workspace: LatticeWorkspace, tau: float, first: int, last: int) -> int:
        """Call the kernel until steps `first` to `last` − 1 are done, or an alarm is set."""
        advance, events = ADVANCE[self.scheme.model.kernel(IBM)], self.events
        arguments = self.team, self.equations._replace(daughters=()), workspace, events
        workspace.alarms[:], step = False, first
        while True:
            step = advance(*arguments, self.steady.data, tau, step, last)
            unfinished = step - workspace.alarms[INVALID]
            time = self.time + (unfinished - first) * tau + max(events.elapsed[0], 0)
            self._stop_if_invalid(workspace, time)
            if step == last or workspace.alarms.any():
                return int(step)
            if events.counters[EVENTS] > _limits.STEPS:
                raise Stopped(time, Stop.TOO_MANY_EVENTS, limit=_limits.STEPS)
            self.report(time)


class _EventLoop(LatticeLoop):
    """The lattice's time loop, with one step to an interval unless rates change between events."""

    def advance_interval(self, interval: TimeInterval) -> None:
        if self.model.takes_step(IBM):
            super().advance_interval(interval)
            return
        self.stepper.time = interval.start
        self.stepper.advance_interval(interval.end - interval.start, 1, self.steps, self.steps + 1)
        self.steps += 1
