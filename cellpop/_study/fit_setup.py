"""What a study's fit is made of: its unknowns, the points that share them, and its tasks."""

from collections.abc import Collection, Sized
from typing import NamedTuple

from cellpop._config.schema import CONDITION, NEIGHBOUR, SQUARE, StudyFile
from cellpop._errors import EntryError
from cellpop._methods import MEAN_FIELD, PDE
from cellpop._study.name_checks import parameter_name
from cellpop._study.sweep import Point
from cellpop._text import plain_name

# Of the PDE's time steps. Finite differences must stand well clear of the jitter that they leave.
FIT_TOLERANCE = 1e-7


class Unknown(NamedTuple):
    """One value to estimate: a parameter, either in one condition or shared by all."""

    name: str  # of the parameter
    points: list[int]  # the indices of the points that it applies to, within their group


def methods_of(spec: StudyFile) -> list[str]:
    """Return the methods to fit: the PDE, the mean field or both, in that order."""
    listed = spec.fitting.methods if spec.fitting else [PDE.name]
    return [name for name in (PDE.name, MEAN_FIELD.name) if name in listed]


def check_fitting(spec: StudyFile, fitted: Collection[str]) -> None:
    """Raise `EntryError` if the key `fitting` conflicts with the rest of the study.

    `fitted` names the parameters under `fit`.
    """
    if not spec.fitting:
        return
    if not fitted:
        raise EntryError(("fitting",), "it needs 'fit', with the bounds of the parameters to fit")
    for number, name in enumerate(spec.fitting.shared or []):
        if parameter_name(name, spec, key := ("fitting", "shared", number)) not in fitted:
            raise EntryError(key, f"'{name}' is not among the parameters under 'fit'")
    if spec.fitting.shared is not None and not spec.conditions:
        raise EntryError(("fitting", "shared"), "parameters are shared between 'conditions'")
    needs_steps = {
        "on a mesh": spec.domain.lattice != SQUARE,
        "with 'daughter: neighbour'": any(
            o.daughter == NEIGHBOUR for o in spec.populations.values()
        ),
    }
    for case, holds in needs_steps.items():
        if holds and MEAN_FIELD.name in methods_of(spec) and not spec.time.step:
            cause = f"{case}, the mean field needs a stated time.step"
            raise EntryError(("fitting", "methods"), cause)


def groups_of(spec: StudyFile, points: Sized) -> list[list[int]]:
    """Return the point numbers in groups that differ only in condition, and so share a fit."""
    count = len(points) // max(1, len(spec.conditions))
    return [list(range(first, len(points), count)) for first in range(count)]


def unknowns(spec: StudyFile, fitted: list[str], points: list[Point]) -> dict[str, Unknown]:
    """Return the values to estimate, by their labels, such as "D" or "r (drug)".

    `points` differ only in condition. Each of the `fitted` parameters gives one unknown if the
    conditions share it, and otherwise one for each condition.
    """
    shared = spec.fitting.shared if spec.fitting else None
    found = {}
    for name in sorted(fitted):
        if shared is None or name in map(plain_name, shared):
            found[name] = Unknown(name, list(range(len(points))))
        else:
            found |= {f"{name} ({p[CONDITION]})": Unknown(name, [i]) for i, p in enumerate(points)}
    return found


def tasks_of(spec: StudyFile, fitted: list[str], points: list[Point]) -> dict[str, list[str]]:
    """Return the name of each task of the fit, with the names of the tasks that it waits for.

    A name is `<group>-<method>-<stage>-<number>`, with the group numbered as in `groups_of`. The
    stage is `start` (one of several starting guesses), `best` (the final fit) or `profile` (one
    unknown's profile likelihood).
    """
    tasks: dict[str, list[str]] = {}
    starts, profiles = (spec.fitting.starts, spec.fitting.profiles) if spec.fitting else (1, False)
    for number, group in enumerate(groups_of(spec, points)):
        count = len(unknowns(spec, fitted, [points[i] for i in group])) * profiles
        for stem in (f"{number}-{method}" for method in methods_of(spec)):
            first = [f"{stem}-start-{i}" for i in range(starts if starts > 1 else 0)]
            tasks |= {name: [] for name in first} | {f"{stem}-best-0": first}
            tasks |= {f"{stem}-profile-{i}": [f"{stem}-best-0"] for i in range(count)}
    return tasks
