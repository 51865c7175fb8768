"""Valid but suspect set-ups get a warning, whose remedy works."""

import re

import pytest
from support import case

import cellpop


@pytest.mark.parametrize("name", ["onepersite", "unitdens"])
def test_too_few_cells_get_a_cross_section_that_works(study, name):
    with pytest.warns(cellpop.CellpopWarning, match=rf"{name}\.yaml:\d+: ") as caught:
        case(name).model()
    section = float(re.search(r"cross_section: (\S+)", str(caught[0].message))[1])
    data = case(name).document.data
    mended = study(**data | {"domain": data["domain"] | {"cross_section": section}})
    list(mended.checked(mended.points))
    assert not mended.warnings
    assert mended.model().initial_cells().max() == 1000


def test_rounding_that_erases_a_perturbation_is_named_with_the_ways_out():
    with pytest.warns(
        cellpop.CellpopWarning, match="rounding .* erases.*cross_section.*start: exact"
    ):
        case("ks").model()


@pytest.mark.filterwarnings("error")
def test_a_perturbation_that_survives_rounding_gets_no_warning():
    case("ks").model(eps=0.1)


def test_a_warning_about_the_sweep_reaches_the_caller_of_load_study(study):
    with pytest.warns(cellpop.CellpopWarning, match="no formula of the model reads it"):
        study(parameters={"a": 1}, sweep={"a": [1, 2]})


def test_a_population_that_a_built_in_name_hides_gets_a_warning(study):
    cells = {"mobility": 1, "initial": "x < 2"}
    assert not study(populations={"p": cells}).warnings
    with pytest.warns(cellpop.CellpopWarning, match=r"populations\.p: .*'p' is the pressure"):
        study(populations={"p": cells, "q": cells | {"death": "p"}})
    for name in ("pi", "π", "ρ", "x"):
        with pytest.warns(cellpop.CellpopWarning, match=f"'{name}' is the"):
            study(populations={name: cells})
