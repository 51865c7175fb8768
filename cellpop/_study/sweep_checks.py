"""Checks that a study can answer what it asks of its sweep, before anything is run."""

import math

from cellpop._config.schema import MORRIS, Sequential, StudyFile, Threshold
from cellpop._errors import EntryError, Key, suggestion
from cellpop._methods import IBM, METHODS, PDE
from cellpop._study.definition import StudyDefinition
from cellpop._study.measures import DISCREPANCY, EXTINCT_SHARE, check_output, outputs_of
from cellpop._study.sweep import check_size, number
from cellpop._text import plain_name

# A threshold's search refines its bracket in so many steps of so many values at most. For a random
# output it then fits a curve to further values.
STEPS, STEP_VALUES, FITTED_VALUES = 6, 3, 12
_LEAST_BLOCKS, _LEAST_FOR_A_SEARCH = 4, 4
_NO_ANSWER = "there is no answer unless the methods include both ibm and pde"


def searched_methods(spec: StudyFile) -> list[str]:
    """Return the methods that each get a threshold. The answer's is the IBM's."""
    assert spec.threshold
    output = plain_name(spec.threshold.output or DISCREPANCY)
    return [name for name in METHODS if name in spec.methods and output in outputs_of(spec, name)]


def most_search_values(method: str) -> int:
    """Return the most values that the search for one method's threshold adds to its first ones."""
    return STEPS * STEP_VALUES + FITTED_VALUES * METHODS[method].random


def check_questions(study: StudyDefinition) -> None:
    """Raise `EntryError` if the plots, realisations, sensitivity or threshold cannot be had."""
    spec, swept = study.spec, list(study.points[0])
    for place, name in enumerate(spec.plots.parameters or ()):
        if plain_name(name) not in swept:
            cause = f"'{name}' is not swept{suggestion(name, swept)}"
            raise EntryError(("plots", "parameters", place), cause)
    if isinstance(spec.realisations, Sequential):
        _check_sequential(spec, spec.realisations)
    if spec.has_sensitivity:
        _check_sensitivity(spec)
    if spec.threshold:
        _check_threshold(spec, spec.threshold)
        curves = len(study.points) // spec.threshold.count
        added = sum(map(most_search_values, searched_methods(spec)))
        check_size(curves * (spec.threshold.count + added), spec, ("threshold",))


def _is_random(spec: StudyFile) -> bool:
    return any(METHODS[name].random for name in spec.methods)


def _has_answer(spec: StudyFile) -> bool:
    return {IBM.name, PDE.name} <= set(spec.methods)


def _check_sequential(spec: StudyFile, asked: Sequential) -> None:
    if asked.to < asked.start:
        raise EntryError(("realisations", "to"), "must not be less than 'from'")
    if not _is_random(spec):
        raise EntryError(("realisations",), "none of the study's methods has realisations")
    for name, width in asked.precision.items():
        check_output(spec, plain_name(name), key := ("realisations", "precision", name))
        if width >= 1:
            raise EntryError(key, "must be under 1; 0.05 stands for 5%")
    if not (asked.precision or spec.threshold or _has_answer(spec)):
        remedy = "say when to stop, as in precision: {cells: 0.01}"
        raise EntryError(("realisations",), f"{_NO_ANSWER}; {remedy}")


def _check_sensitivity(spec: StudyFile) -> None:
    assert spec.sample
    if spec.sample.count < _LEAST_BLOCKS:
        usual = 20 if spec.sample.method == MORRIS else 256
        cause = f"intervals need at least {_LEAST_BLOCKS}, and {usual} is usual"
        raise EntryError(("sample", "count"), cause)
    for name, span in spec.sample.ranges.items():
        key: Key = ("sample", "ranges", name, "to")
        if number(span.to, key) <= number(span.start, key):
            raise EntryError(key, "must be greater than 'from'")
    if _is_random(spec) and spec.sample_sizes[0] < 2:
        cause = "telling the parameters' effects from chance needs 2 or more 'realisations'"
        raise EntryError(("sample", "method"), cause)
    if spec.fit:
        cause = "a fit at every point would hide the parameters' effects; put the estimates"
        raise EntryError(("sample", "method"), f"{cause} under 'parameters', and remove 'fit'")


def _check_threshold(spec: StudyFile, search: Threshold) -> None:
    key: Key = ("threshold",)
    if plain_name(search.parameter) == spec.lattice_parameter:
        raise EntryError((*key, "parameter"), "it names a lattice, and so has no values between")
    conflicts = {"'fit'": spec.fit, "'convergence'": spec.convergence}
    for other, is_there in (conflicts | {"a sensitivity design": spec.has_sensitivity}).items():
        if is_there:
            raise EntryError(key, f"it cannot go with {other}; make them two studies")
    if (search.output is None) != (search.value is None):
        raise EntryError(key, "give both 'output' and 'value', or neither to follow the answer")
    if search.output is None or search.value is None:
        if not _has_answer(spec):
            raise EntryError(key, f"{_NO_ANSWER}; or give an 'output' and its 'value'")
        if spec.pde.reference == 1:
            raise EntryError(key, "with pde.reference 1 no answer is yes, so it cannot turn")
    else:
        check_output(spec, output := plain_name(search.output), (*key, "output"))
        low, high = {EXTINCT_SHARE: (0, 1), DISCREPANCY: (0, math.inf)}.get(
            output, (-math.inf, math.inf)
        )
        if not low < (level := number(search.value, (*key, "value"))) < high:
            raise EntryError((*key, "value"), f"the {output} cannot cross {level:g}")
    if _is_random(spec) and spec.sample_sizes[0] < _LEAST_FOR_A_SEARCH:
        raise EntryError(
            key, f"allowing for noise needs {_LEAST_FOR_A_SEARCH} or more 'realisations'"
        )
