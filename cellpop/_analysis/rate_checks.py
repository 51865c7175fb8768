"""Checks before a run for negative or non-finite rates, boundary values and events.

Only what is certain to be invalid is refused here. The solvers detect the rest during a run.
"""

import numpy as np

from cellpop._analysis.state_samples import StateSamples
from cellpop._analysis.steady_balance import check_steady_fields
from cellpop._errors import CellpopError, EntryError, Key
from cellpop._expressions.formula import Formula
from cellpop._geometry.convolution import kernel_weights
from cellpop._model import breakpoints
from cellpop._model.model import Model
from cellpop._model.terms import Kind, terms_of


def out_of_range(values: np.ndarray, least: float = 0, most: float = np.inf) -> np.ndarray:
    """Return a mask of the values that are not finite or lie outside [`least`, `most`]."""
    return ~(np.isfinite(values) & (values >= least) & (values <= most))


def describe_invalid(value: float, place: str) -> str:
    """Return the predicate of a message about an invalid value, such as "is not finite at x = 1".

    A finite value is taken to be a probability above 1, or else a negative rate.
    """
    if not np.isfinite(value):
        return f"is not finite at {place}"
    if value > 1:
        return f"is {value:.6g} at {place}, but a chance cannot exceed 1"
    return f"is {value:.3g} at {place}, but must not be negative; max(..., 0) holds it at 0"


def check_schedule(model: Model) -> None:
    """Raise `EntryError` if a formula tests t for equality, or has unresolvable breakpoints.

    A breakpoint is a time at which a formula of t jumps or turns, and on which the solvers must
    land.
    """
    for key, law in model.laws() if model.timed_laws else ():
        for part in law.parts():
            sides = [Formula(side) for side in part[1:]] if part[0] in ("==", "!=") else []
            if any(side.names == {"t"} and not side.jumps_with({"t"}) for side in sides):
                cause = "t equals a value for no length of time, so this test has no effect"
                raise EntryError(key, f"{cause}; write a span such as 5 < t < 6, or use an event")
        try:
            breakpoints.formula_breakpoints([law], model.times[-1])
        except CellpopError as error:
            raise EntryError(key, str(error)) from None


def check_terms(samples: StateSamples) -> None:
    """Raise `EntryError` for a term, boundary value or event that is certain to be out of range.

    Also raise it for a steady field that the initial state shows to have no unique solution.
    """
    model = samples.model
    _check_nonlocal(model)
    start, inside = model.variables(model.initial_state()), model.grid.mask()
    state = {*model.names, *model.field_names, "p", "rho"} - set(model.grid.axes)
    unknown = {field.name for field in model.fields if field.steady}

    def check(key: Key, law: Formula, times: np.ndarray, where: np.ndarray, *ends: float) -> None:
        """Check that a formula lies within `ends`. If it reads the state, only t = 0 is known.

        `ends` are the least and, optionally, the greatest valid value, and the `EntryError` names
        `key`. The mask `where` restricts the sites, but only for a formula that reads the state.
        """
        if law.names & unknown or (law.names & state and times.min() > breakpoints.just_after(0)):
            return
        if law.names & state:
            times = times[times.argmin(), None]
        elif law.names.isdisjoint(model.grid.axes):
            times = times[out_of_range(law({breakpoints.TIME: times}), *ends).argmax(), None]
        for time in times.tolist():
            is_timed = model.has_clock and breakpoints.TIME in law.names
            values = law(start | {breakpoints.TIME: np.array(time)} if is_timed else start)
            if (
                bad := out_of_range(values, *ends) & inside & (where | (not law.names & state))
            ).any():
                site = int(bad.argmax())
                place = f"{model.grid.place(site)} and t = {round(time, 100):.6g}"
                raise EntryError(key, f"it {describe_invalid(values.flat[site], place)}")

    times, everywhere = np.append(samples.instants[0, 0], samples.moments[0]), np.array(True)
    for population, cells in zip(model.populations, model.initial_cells(), strict=True):
        for term in terms_of(population):
            where = cells > 0 if term.kind in (Kind.PER_CELL, Kind.FATE) else everywhere
            key = ("populations", population.name, *term.place)
            check(key, term.attempt or term.law, times, where, -np.inf if term.signed else 0)
    for key, value in model.laws():
        if key[2] == "boundary":
            check(key, value, samples.instants[0], everywhere)
    check_steady_fields(model)
    for key, law in model.event_laws():
        if not law.names & state:
            most = 1 if key[2] == "survival" else np.inf
            check(key, law, np.array(model.events[int(key[1])].times), everywhere, 0, most)


def _check_nonlocal(model: Model) -> None:
    """Raise `EntryError` for a kernel or an initial integrand that is not finite."""
    start = model.variables(model.initial_state()) if model.nonlocal_fields else {}
    for field in model.nonlocal_fields.values():
        (term,) = terms_of(field, Kind.NONLOCAL)
        if (bad := ~np.isfinite(model.grid.masked(term.law(start)))).any():
            place = model.grid.place(int(bad.argmax()))
            raise EntryError(("fields", field.name, term.key), f"it is not finite at {place}")
        if term.key == "convolve":
            weights, key = (
                kernel_weights(field.kernel, model.grid),
                ("fields", field.name, "kernel"),
            )
            if not np.isfinite(weights).all():
                raise EntryError(key, "it is not finite at some distance within the domain")
            if field.kernel.names and not weights.any():
                cause = "it is 0 at almost every distance within the domain, so the field is 0"
                raise EntryError(key, f"{cause}; give it a width, as in distance < 1")
