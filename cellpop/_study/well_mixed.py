"""A study with no `domain`: one site of volume 1, whose densities are numbers of cells."""

from collections.abc import Iterator

from cellpop._config.schema import NEIGHBOUR, NO_FLUX, Population, StudyFile
from cellpop._errors import EntryError, Key
from cellpop._expressions.formula import Formula
from cellpop._methods import PARTICLES
from cellpop._model.terms import POPULATION_TERMS

_MOVEMENT = ("nu", *(term.key for term in POPULATION_TERMS if term.moves))
_NEEDS_A_DOMAIN = "this needs a 'domain'; without one, the study is a single well-mixed site"


def check_well_mixed(spec: StudyFile) -> None:
    """Raise `EntryError` if a study with no domain uses a key that needs space."""
    spatial: list[Key] = [(key,) for key in ("mode", "front_level") if getattr(spec, key)]
    if spec.front != "auto":
        spatial.append(("front",))
    spatial += [("plots", key) for key in ("movie", "insets", "times") if getattr(spec.plots, key)]
    spatial += [("methods", i) for i, name in enumerate(spec.methods) if name == PARTICLES.name]
    spatial += [("compare",)] if "compare" in spec.model_fields_set else []
    for section in ("populations", "fields"):
        for name, member in getattr(spec, section).items():
            needs = {
                "boundary": member.boundary != Formula(NO_FLUX),
                "daughter": getattr(member, "daughter", "") == NEIGHBOUR,
                "convolve": "convolve" in member.model_fields_set,
            }
            spatial += [(section, name, key) for key, is_used in needs.items() if is_used]
    if spatial:
        raise EntryError(spatial[0], _NEEDS_A_DOMAIN)


def movement_warnings(spec: StudyFile) -> Iterator[tuple[Key, str]]:
    """Yield a warning for each key of movement, which has no effect without a domain."""
    for name, population in spec.populations.items():
        for key in sorted(population.model_fields_set.intersection(_MOVEMENT)):
            yield ("populations", name, key), "it has no effect, as the study has no 'domain'"


def without_space(spec: StudyFile) -> StudyFile:
    """Return the study with all movement removed, and by default `pde.start: exact`.

    The PDE is then an ODE from the stated start, which need not be a whole number of cells.
    """
    still = {key: Population.model_fields[key].default for key in _MOVEMENT}
    populations = {
        name: population.model_copy(update=still) for name, population in spec.populations.items()
    }
    pde = spec.pde
    if "start" not in pde.model_fields_set:
        pde = pde.model_copy(update={"start": "exact"})
    return spec.model_copy(update={"populations": populations, "pde": pde})
