"""A sweep that is planned by several processes, against the same one planned by one."""

import os

import pytest

from cellpop import CellpopError
from cellpop._workflow.planning import parallel, runs

pytestmark = pytest.mark.skipif(
    len(getattr(os, "sched_getaffinity", lambda _: ())(0)) < 2, reason="needs two cores on Linux"
)


@pytest.fixture
def sweep(study, monkeypatch):
    monkeypatch.setattr(parallel, "POINTS_AT_ONCE", 2)

    def make(starts, step=None):
        return study(
            parameters={"start": 1, "end": 2},
            time={"save": ["end"]} | ({"step": step} if step else {}),
            populations={"a": {"mobility": 1, "growth": "1 - p", "initial": "start * (x < 2)"}},
            points=[{"start": start, "end": 1 + i} for i, start in enumerate(starts)],
        )

    return make


def survey(study, alone, verify=lambda *_: None):
    return runs.survey(study, study.points, verify, alone=alone)


def test_runs_times_and_the_first_of_each_warning_are_the_same(sweep, tmp_path):
    def verify(run, model):
        (tmp_path / f"process {os.getpid()}").touch()

    starts = [1, 0.5, 0.7, 5, 1e-9, 6, 1e-10]
    shared, single = survey(sweep(starts), False, verify), survey(sweep(starts), True)
    assert shared == single
    assert len(single.warnings) == 2
    processes = [path.name for path in tmp_path.glob("process *")]
    assert processes
    assert f"process {os.getpid()}" not in processes


def test_the_first_bad_point_is_the_one_named(sweep):
    with pytest.raises(CellpopError, match=r"study.yaml:\d+: .*negative.*start = -1, end = 4"):
        survey(sweep([1, 1, 1, -1, -2, 1]), False)


def test_it_is_planned_alone_where_no_process_can_start(sweep, monkeypatch):
    def refuse():
        raise BlockingIOError

    expected = survey(sweep([1, 0.5, 0.7, 0.8]), True)
    monkeypatch.setattr(os, "fork", refuse)
    assert survey(sweep([1, 0.5, 0.7, 0.8]), False) == expected
