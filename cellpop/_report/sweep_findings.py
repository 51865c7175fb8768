"""The report's sentences on thresholds, sensitivity and the study's own measures."""

from collections.abc import Callable

import numpy as np

from cellpop._formatting import percent
from cellpop._methods import METHODS
from cellpop._plots.plot_data import Results
from cellpop._plots.symbols import pretty
from cellpop._study.sweep import number
from cellpop._sweeps.sensitivity import CONSTANT
from cellpop._sweeps.threshold import BRACKETED
from cellpop._text import plain_name

_MOST_SENTENCES = 6


def _with_interval(value: float, low: float, high: float) -> str:
    return f"{value:.4g}" + (f" ({low:.4g} to {high:.4g})" if np.isfinite(low) else "")


def _first_few(sentences: list[str], table: str) -> list[str]:
    more = len(sentences) - _MOST_SENTENCES
    return sentences[:_MOST_SENTENCES] + [f"For {more:,} more, see {table}.csv."] * (more > 0)


def of_thresholds(results: Results, at: Callable[..., str]) -> list[str]:
    """Return a sentence on each threshold that was sought.

    `at(point, but=names)` gives a point's swept values as text.
    """
    if not (asked := results.spec.threshold):
        return []
    name, sentences, said = plain_name(asked.parameter), [], ""
    for row in results.tidy("thresholds").itertuples():
        others = at(row.point, but=[name])
        claim = "the answer turns"
        if asked.output and asked.value:
            level = number(asked.value, ())
            claim = f"{pretty(asked.output)} in the {METHODS[row.method].label} crosses {level:g}"
        if np.isfinite(row.threshold):
            value = _with_interval(row.threshold, row.threshold_low, row.threshold_high)
            text = f"{claim} at {pretty(name)} = {value}."
            if BRACKETED in row.threshold_note:  # whose middle is no estimate to quote
                ends = f"{row.threshold_low:.4g} and {row.threshold_high:.4g}"
                text = f"{claim} between {pretty(name)} = {ends}."
        else:
            text = f"no single value is found at which {claim}."
        text += f" {row.threshold_note}" * (row.threshold_note != said)
        said = row.threshold_note
        sentences.append(f"For {others}, {text}" if others else f"Along {pretty(name)}, {text}")
    return _first_few(sentences, "thresholds")


def of_sensitivity(results: Results, at: Callable[..., str]) -> list[str]:
    """Return a sentence on the parameter that matters most, for each output and method."""
    if not results.spec.has_sensitivity:
        return []
    table, sentences = results.tidy("sensitivity"), []
    key, what = (
        ("total_order", "total index")
        if "total_order" in table
        else ("absolute_effect", "mean absolute effect")
    )
    for (output, method, point), part in table.groupby(["output", "method", "point"], sort=False):
        (first, *rest) = part.sort_values(key, ascending=False).to_dict("records")
        if first["sensitivity_note"].startswith(CONSTANT):
            continue
        others = at(point, but=list(part["parameter"]))
        text = f"For {pretty(output)} in the {METHODS[method].label}{others and ' at ' + others}"
        if np.isfinite(first[key]):
            rivals = [row for row in rest if row[f"{key}_high"] >= first[f"{key}_low"]]
            value = _with_interval(*(first[key + end] for end in ("", "_low", "_high")))
            text += f", {pretty(first['parameter'])} has the largest {what}, {value}"
            if rivals:
                text += (
                    f", but is not clear of {' or '.join(pretty(r['parameter']) for r in rivals)}"
                )
            if first["chance_share"] > 0:
                text += f"; chance makes {percent(first['chance_share'])} of a run's variance"
        else:
            text += ", the parameters are not ranked"
        sentences.append(f"{text}. {first['sensitivity_note']}".strip())
    return _first_few(sentences, "sensitivity")


def of_measures(results: Results, point: int) -> list[str]:
    """Return a sentence on each of the first few measures at a point's last time."""
    sentences = []
    for name in map(plain_name, results.spec.measures):
        own = results.summary[["result", "result_low", "result_high", "result_note"]]
        own = own.sel(output=name).isel(point=point)
        parts = [
            f"{_with_interval(value, low, high)} in the {METHODS[method].label}"
            + (note and f" ({note})")
            for method, value, low, high, note in zip(
                results.methods, *(array.to_numpy() for array in own.values()), strict=False
            )
            if method in results.compared and np.isfinite(value)
        ]
        if parts:
            sentences.append(f"At the end, {pretty(name)} is {' and '.join(parts)}.")
    return _first_few(sentences, "outputs")
