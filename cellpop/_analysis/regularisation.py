"""Regularisations of rates that are singular where cells or a field run out."""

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
    """Return the model with a cap on each rate per cell that is not finite at zero density.

    The mean field and the PDE need this, as they hold fractions of a cell, for which a rate such as
    a / rho has no bound. Below a thousandth of the usual density, such a rate is held to a thousand
    times its usual size, or to `fastest` if that is less.
    """

    def bounded(population: Population, term: Term) -> Formula:
        if term.kind not in (Kind.PER_CELL, Kind.FATE) or not is_singular(ranges, term.law):
            return term.law
        usual = np.abs(ranges.rate(term.law, ranges.nodes[len(ranges.nodes) // 2 :]))
        cap = min(fastest, _TRACE_RATE * float(usual[np.isfinite(usual)].max(initial=0)))
        density_name = (
            population.name
            if population.name in term.law.names - {*"xyzp", *ranges.model.grid.axes}
            else "rho"
        )
        trace = ("<", density_name, ranges.highest_density / _TRACE_RATE)
        law = term.law.tree
        return Formula(("where", trace, ("min", ("max", law, -cap), cap), law))

    populations = (
        with_laws(population, partial(bounded, population))
        for population in ranges.model.populations
    )
    return replace(ranges.model, populations=tuple(populations))


def is_singular(ranges: ModelRanges, rate: Formula) -> bool:
    """Return whether a rate per cell is infinite or undefined at zero density."""
    return not np.isfinite(rate(ranges.without_cells)).all()


def can_run_out(ranges: ModelRanges, field: ScalarField) -> bool:
    """Return whether consumption can take a field to 0 in finite time.

    That is so for k (c > 0) and k √c, but not for k c.
    """
    if field.consumption.jumps_with({field.name}):
        return True
    variables = ranges.variables(ranges.nodes[::16])
    tiny, tinier = (
        np.nan_to_num(field.consumption(variables | {field.name: level})).max() / level
        for level in (1e-100, 1e-200)
    )
    return bool(tinier > 2 * tiny)


def clamp_uptake(ranges: ModelRanges) -> Model:
    """Return the model with consumption read at max(c, 10⁻¹⁹⁹) for fields c that can run out.

    The lattice clamps such a field at 0, where consumption then takes whatever arrives. Otherwise
    the field would oscillate about 0, and so would every test such as `c > 0`. Steady fields are
    unchanged.
    """
    fields = [
        replace(
            field, consumption=field.consumption.substitute(field.name, ("max", field.name, _TRACE))
        )
        if not field.steady and can_run_out(ranges, field)
        else field
        for field in ranges.model.fields
    ]
    return replace(ranges.model, fields=tuple(fields))


def smooth_depletion(ranges: ModelRanges, tolerance: float) -> tuple[Model, float]:
    """Return the model for the PDE with consumption capped at k c, and that rate k.

    This applies to non-steady fields c that can run out; if there are none, k is 0. The last traces
    then decay smoothly, within a time that vanishes with the `tolerance`. Other formulas that are
    discontinuous in the field read those traces as 0.
    """
    model = ranges.model
    depletable = [
        field for field in model.fields if not field.steady and can_run_out(ranges, field)
    ]
    if not depletable:
        return model, 0.0
    variables, uptake_rate = ranges.variables(ranges.nodes[::16]), 1 / model.times[-1]
    for field in depletable:
        if level := variables[field.name].max():
            uptake_rate = max(
                uptake_rate, float(np.nan_to_num(field.consumption(variables)).max() / level)
            )
    rate = uptake_rate / (_FADING * max(tolerance, 1e-7))
    for field in depletable:
        model = _with_capped_uptake(model, field, rate)
    return model, rate


def cap_uptake_slope(ranges: ModelRanges, refine: int) -> Model:
    """Return the model with consumption capped at k c for each steady field c that can run out.

    A solution then exists where the field is depleted. k is large beside the rate of diffusion
    across a box, with `refine` boxes to a site.
    """
    model = ranges.model
    for field in model.fields:
        if field.steady and can_run_out(ranges, field):
            exchange = field.diffusion * (refine / model.grid.spacing) ** 2
            model = _with_capped_uptake(
                model, field, _STEADY_FADING * (exchange or 1e6 / model.times[-1])
            )
    return model


def _with_capped_uptake(model: Model, field: ScalarField, rate: float) -> Model:
    """Return the model with a field's consumption capped at `rate` times the field.

    Where the cap binds, other formulas that are discontinuous in the field read it as 0.
    """
    name, demand = field.name, field.consumption.tree

    # At 0 the demand is that for a trace, or a steady field would rest there with no uptake.
    if field.steady:
        demand = field.consumption.substitute(name, ("max", name, _TRACE)).tree

    def ignoring_traces(law: Formula) -> Formula:
        left = ("where", ("<", demand, ("*", rate, name)), name, 0.0)
        return law.substitute(name, left) if law.jumps_with({name}) else law

    def changed(member: Member) -> Member:
        return with_laws(member, lambda term: ignoring_traces(term.law))

    def in_event(laws: ByName) -> ByName:
        return tuple((target, ignoring_traces(law)) for target, law in laws)

    current = next(member for member in model.fields if member.name == name)
    sides = [current.consumption.tree, ("*", rate, name)]
    # In a tie, as on an empty site, the derivative of min is that of its second argument.
    uptake = Formula(("min", sides[1], demand) if field.steady else ("min", *sides))
    fields = (changed(member) for member in model.fields)
    return replace(
        model,
        populations=tuple(map(changed, model.populations)),
        fields=tuple(replace(f, consumption=uptake) if f.name == name else f for f in fields),
        events=tuple(Event(e.times, in_event(e.survival), in_event(e.set)) for e in model.events),
    )
