"""What a kernel, a theorem or a method does not list, it does not take."""

from dataclasses import replace

import pytest
from support import CELLS, write_study

import cellpop
from cellpop._config import schema
from cellpop._methods import IBM, METHODS, PDE
from cellpop._model import features, terms
from cellpop._model.features import term_features


@pytest.mark.parametrize(
    ("keys", "kernels"),
    [
        ({}, ("lattice", "pde1")),
        ({"death": 0, "influx": 0, "room": 1, "growth": None}, ("lattice", "pde1")),
        ({"diffusion": 0.1}, ("lattice", "pde0")),
        ({"growth": "1 - p - x / 20"}, ("lattice", "pde0")),
        ({"diffusion": "0.1 * rho"}, ("lattice_general", "pde0_general")),
        ({"growth": "1 - p - t / 20"}, ("lattice_general", "pde0_general")),
        ({"influx": 0.1}, ("lattice_general", "pde0_general")),
    ],
)
def test_the_features_choose_the_kernels(model, keys, kernels):
    cells = {key: value for key, value in (CELLS | keys).items() if value is not None}
    built = model(populations={"a": cells})
    assert (built.kernel(IBM), built.kernel(PDE)) == kernels


@pytest.mark.parametrize("method", METHODS)
def test_a_term_that_a_method_does_not_list_is_refused_by_name(tmp_path, monkeypatch, method):
    cells = {"a": CELLS | {"influx": 0.1}}
    model = cellpop.load_study(write_study(tmp_path, populations=cells)).model()
    support = features.METHOD_SUPPORT[METHODS[method]] - term_features("influx")
    monkeypatch.setitem(features.METHOD_SUPPORT, METHODS[method], support)
    said = f"the method {method} does not support 'influx'"
    with pytest.raises(cellpop.CellpopError, match=rf"study.yaml:\d+: methods: {said}"):
        cellpop.load_study(write_study(tmp_path, populations=cells, methods=[method])).model()
    with pytest.raises(cellpop.CellpopError, match=said):
        cellpop.simulate(model, method)


def test_a_theorem_names_what_it_does_not_cover(model):
    with pytest.raises(cellpop.CellpopError, match="do not cover 'diffusion' or 'influx'"):
        cellpop.travelling_wave(model(populations={"a": CELLS | {"diffusion": 1, "influx": 1}}))


def test_a_key_with_no_row_among_the_terms_is_an_error(model, monkeypatch):
    known = schema.Population.model_fields
    monkeypatch.setitem(known, "shedding", known["death"])
    monkeypatch.setattr(schema.Population, "shedding", None, raising=False)
    with pytest.raises(NotImplementedError, match="shedding"):
        model()


def test_a_row_among_the_terms_that_the_model_lacks_is_an_error(model, monkeypatch):
    population = model().populations[0]
    rows = (*terms.POPULATION_TERMS, terms.Term("shedding", terms.Kind.FATE))
    monkeypatch.setattr(terms, "POPULATION_TERMS", rows)
    with pytest.raises(AttributeError, match="shedding"):
        terms.terms_of(replace(population))
