"""Laws that are singular where something runs out, and the forms in which solvers take them."""

from dataclasses import replace

import numpy as np

from cellpop._input.formula import Formula
from cellpop._model.laws import Laws
from cellpop._model.model import Model, Population, Substance

# Gompertz's rate stays below this multiple of its usual size at any density that a float holds.
_TRACE_RATE = 1000.0
_FADING = 10.0
_TRACE = 1e-199


def with_bounded_traces(laws: Laws, fastest: float = np.inf) -> Model:
    """For the methods that hold fractions of a cell, in which a rate such as a / rho has no bound.

    Below a thousandth of the usual density, such a rate is held to a thousand times its usual
    size, or to `fastest`. Laws that are finite without cells stay as they are.
    """

    def bounded(one: Population, rates: np.ndarray) -> Population:
        if np.isfinite(laws.rate(one.growth, np.zeros(1))).all():
            return one
        cap = min(fastest, _TRACE_RATE * float(np.abs(rates[:, len(laws.nodes) // 2 :]).max()))
        own = one.name if one.name in one.growth.names - {"x", "y", "z", "p"} else "rho"
        trace = ("<", own, laws.highest_density / _TRACE_RATE)
        law = one.growth.tree
        return replace(one, growth=Formula(("where", trace, ("min", ("max", law, -cap), cap), law)))

    populations = map(bounded, laws.model.populations, laws.growth_rates)
    return replace(laws.model, populations=tuple(populations))


def can_run_out(laws: Laws, field: Substance) -> bool:
    """Whether uptake reaches zero in a finite time, as k (c > 0) and k √c do, and k c does not."""
    if field.consumption.jumps_with({field.name}):
        return True
    variables = laws.variables(laws.nodes[::16])
    tiny, tinier = (
        np.nan_to_num(field.consumption(variables | {field.name: level})).max() / level
        for level in (1e-100, 1e-200)
    )
    return bool(tinier > 2 * tiny)


def with_steady_demand(laws: Laws) -> Model:
    """For the lattice, which stops such a field at 0: its uptake goes on there, and takes whatever
    arrives. Otherwise the field would flicker, and so would every law that asks if any is left."""
    fields = [
        replace(one, consumption=one.consumption.substitute(one.name, ("max", one.name, _TRACE)))
        if can_run_out(laws, one)
        else one
        for one in laws.model.fields
    ]
    return replace(laws.model, fields=tuple(fields))


def with_fading_uptake(laws: Laws, tolerance: float) -> tuple[Model, float]:
    """For the PDE: uptake is at most a rate times what is left. Gives that rate too, or 0.

    The last traces then go smoothly, within a time that vanishes with the tolerance. To any
    other law that switches on the field, those traces count as none.
    """
    model = laws.model
    scarce = [one for one in model.fields if can_run_out(laws, one)]
    if not scarce:
        return model, 0.0
    variables, pace = laws.variables(laws.nodes[::16]), 1 / model.times[-1]
    for one in scarce:
        if level := variables[one.name].max():
            pace = max(pace, float(np.nan_to_num(one.consumption(variables)).max() / level))
    rate = pace / (_FADING * max(tolerance, 1e-7))
    for field in scarce:
        model = _fading(model, field, rate)
    return model, rate


def _fading(model: Model, field: Substance, rate: float) -> Model:
    name, demand = field.name, field.consumption.tree

    def seeing_none(law: Formula) -> Formula:
        left = ("where", ("<", demand, ("*", rate, name)), name, 0.0)
        return law.substitute(name, left) if law.jumps_with({name}) else law

    def changed(one: Substance) -> Substance:
        own = Formula(("min", one.consumption.tree, ("*", rate, name)))
        consumption = own if one.name == name else seeing_none(one.consumption)
        return replace(one, production=seeing_none(one.production), consumption=consumption)

    populations = tuple(replace(one, growth=seeing_none(one.growth)) for one in model.populations)
    return replace(model, populations=populations, fields=tuple(map(changed, model.fields)))
