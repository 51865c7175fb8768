"""The points that a study's axes, lists and samples give."""

import numpy as np
import pytest
from support import ROOT

import cellpop

PARAMETERS = {"a": 1, "b": 2, "twice": "2 * a"}


def test_axes_multiply(study):
    sweep = {"a": [1, "1 / 2"], "b": {"from": 1, "to": 100, "count": 3, "scale": "log"}}
    points = study(parameters=PARAMETERS, sweep=sweep).points
    assert points == [{"a": a, "b": b} for a in (1, 0.5) for b in (1, 10, 100)]


def test_a_list_and_a_csv_file_give_the_same_points(tmp_path, study):
    (tmp_path / "points.csv").write_text("My points\nA;b\n0,5;3\n\n2;4\n")
    listed = [{"a": 0.5, "b": 3}, {"b": 4, "a": 2}]
    assert study(parameters=PARAMETERS, points="points.csv").points == listed
    assert study(parameters=PARAMETERS, points=listed).points == listed


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_samples_put_one_point_in_each_stratum(study, method):
    ranges = {"a": {"from": 0, "to": 16}, "b": {"from": 1, "to": 2**16, "scale": "log"}}
    sample = {"method": method, "count": 16, "ranges": ranges}
    points = study(parameters=PARAMETERS, sample=sample).points
    assert sorted(int(point["a"]) for point in points) == list(range(16))
    assert sorted(int(np.log2(point["b"])) for point in points) == list(range(16))
    assert points == study(parameters=PARAMETERS, sample=sample).points


def test_derived_parameters_follow_overrides(study):
    loaded = study(parameters=PARAMETERS)
    assert loaded.model(a=np.float64(3)).parameters["twice"] == 6
    with pytest.raises(cellpop.CellpopError, match="did you mean 'twice'"):
        loaded.model(twise=1)


def test_a_swept_parameter_that_nothing_reads_gets_a_warning(study):
    loaded = study(parameters=PARAMETERS, pressure="twice * rho", sweep={"a": [1, 2], "b": [1, 2]})
    assert [text.split(": ")[1] for text in loaded.warnings.values()] == ["parameters.b"]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config/studies").rglob("*.yaml")), ids=lambda p: p.stem
)
def test_every_point_of_every_shipped_study_is_valid(path):
    study = cellpop.load_study(path)
    assert len(list(study.checked(study.points))) == len(study.points)
    assert not study.warnings or path.stem == "fig4"
