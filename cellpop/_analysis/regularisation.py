"""Laws that are singular where something runs out, and the forms in which solvers take them."""

from dataclasses import replace
from functools import partial

import numpy as np

from cellpop._analysis.ranges import ModelRanges
from cellpop._expressions.formula import Formula
from cellpop._model.model import ByName, Event, Model, Population, ScalarField
from cellpop._model.terms import Kind, Member, Term, with_laws

# Gompertz's rate stays below this multiple of its usual size at any density that a float holds.
_TRACE_RATE = 1000.0
_FADING = 10.0
_TRACE = 1e-199
# A steady field counts as none below the inverse of this, times its drop over the last box.
_STEADY_FADING = 1e4


def cap_singular_rates(ranges: ModelRanges, fastest: float = np.inf) -> Model:
    """For the methods that hold fractions of a cell, in which a rate such as a / rho has no bound.

    Below a thousandth of the usual density, such a rate is held to a thousand times its usual
    size, or to `fastest`. Laws that are finite without cells stay as they are.
    """

    def bounded(one: Population, term: Term) -> Formula:
        if term.kind not in (Kind.PER_CELL, Kind.FATE) or not is_singular(ranges, term.law):
            return term.law
        usual = np.abs(ranges.rate(term.law, ranges.nodes[len(ranges.nodes) // 2 :]))
        cap = min(fastest, _TRACE_RATE * float(usual[np.isfinite(usual)].max(initial=0)))
        own = one.name if one.name in term.law.names - {*"xyzp", *ranges.model.grid.axes} else "rho"
        trace = ("<", own, ranges.highest_density / _TRACE_RATE)
        law = term.law.tree
        return Formula(("where", trace, ("min", ("max", law, -cap), cap), law))

    populations = (with_laws(one, partial(bounded, one)) for one in ranges.model.populations)
    return replace(ranges.model, populations=tuple(populations))


def is_singular(ranges: ModelRanges, rate: Formula) -> bool:
    """Whether a rate per cell is not finite where there are no cells."""
    return not np.isfinite(ranges.rate(rate, np.zeros(1))).all()


def can_run_out(ranges: ModelRanges, field: ScalarField) -> bool:
    """Whether uptake reaches zero in a finite time, as k (c > 0) and k √c do, and k c does not."""
    if field.consumption.jumps_with({field.name}):
        return True
    variables = ranges.variables(ranges.nodes[::16])
    tiny, tinier = (
        np.nan_to_num(field.consumption(variables | {field.name: level})).max() / level
        for level in (1e-100, 1e-200)
    )
    return bool(tinier > 2 * tiny)


def clamp_uptake(ranges: ModelRanges) -> Model:
    """For the lattice, which stops such a field at 0: its uptake goes on there, and takes whatever
    arrives. Otherwise the field would flicker, and so would every law that asks if any is left."""
    fields = [
        replace(one, consumption=one.consumption.substitute(one.name, ("max", one.name, _TRACE)))
        if not one.steady and can_run_out(ranges, one)
        else one
        for one in ranges.model.fields
    ]
    return replace(ranges.model, fields=tuple(fields))


def smooth_depletion(ranges: ModelRanges, tolerance: float) -> tuple[Model, float]:
    """For the PDE: uptake is at most a rate times what is left. Gives that rate too, or 0.

    The last traces then go smoothly, within a time that vanishes with the tolerance. To any
    other law that switches on the field, those traces count as none.
    """
    model = ranges.model
    scarce = [one for one in model.fields if not one.steady and can_run_out(ranges, one)]
    if not scarce:
        return model, 0.0
    variables, pace = ranges.variables(ranges.nodes[::16]), 1 / model.times[-1]
    for one in scarce:
        if level := variables[one.name].max():
            pace = max(pace, float(np.nan_to_num(one.consumption(variables)).max() / level))
    rate = pace / (_FADING * max(tolerance, 1e-7))
    for field in scarce:
        model = _fading(model, field, rate)
    return model, rate


def cap_uptake_slope(ranges: ModelRanges, refine: int) -> Model:
    """Uptake of a steady field fades likewise, so that a balance exists where it has run out."""
    model = ranges.model
    for field in model.fields:
        if field.steady and can_run_out(ranges, field):
            exchange = field.diffusion * (refine / model.grid.spacing) ** 2
            model = _fading(model, field, _STEADY_FADING * (exchange or 1e6 / model.times[-1]))
    return model


def _fading(model: Model, field: ScalarField, rate: float) -> Model:
    name, demand = field.name, field.consumption.tree

    # At 0 the demand is that for a trace, or a steady field would rest there with no uptake.
    if field.steady:
        demand = field.consumption.substitute(name, ("max", name, _TRACE)).tree

    def seeing_none(law: Formula) -> Formula:
        left = ("where", ("<", demand, ("*", rate, name)), name, 0.0)
        return law.substitute(name, left) if law.jumps_with({name}) else law

    def changed(one: Member) -> Member:
        return with_laws(one, lambda term: seeing_none(term.law))

    def in_event(laws: ByName) -> ByName:
        return tuple((target, seeing_none(law)) for target, law in laws)

    own = next(one for one in model.fields if one.name == name)
    sides = [own.consumption.tree, ("*", rate, name)]
    # In a tie, as on an empty site, a minimum has the slope of its second part.
    uptake = Formula(("min", sides[1], demand) if field.steady else ("min", *sides))
    fields = (changed(one) for one in model.fields)
    return replace(
        model,
        populations=tuple(map(changed, model.populations)),
        fields=tuple(replace(f, consumption=uptake) if f.name == name else f for f in fields),
        events=tuple(Event(e.times, in_event(e.survival), in_event(e.set)) for e in model.events),
    )
