"""Matching a label in a data file to the study's populations."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cellpop._data.measurements import Measurements
from cellpop._text import plain_name


def match_label(label: str, names: Collection[str]) -> list[str]:
    """List the name that equals `label`, or else all that differ only in case or spacing."""
    if label in names:
        return [label]
    return [name for name in names if _folded(name) == _folded(label)]


def _folded(name: str) -> str:
    return " ".join(plain_name(name).casefold().split())


def respelt(data: Measurements, names: Collection[str]) -> Measurements:
    """Return the measurements with each population's label spelt as the name that it matches."""
    if data.population is None:
        return data
    labels, index = np.unique(data.population, return_inverse=True)
    spellings = [(match_label(label, names) or [label])[-1] for label in labels.tolist()]
    return replace(data, population=np.array(spellings)[index])
