import pytest
from hypothesis import settings
from measuring import tables as measure
from support import write_study

import cellpop

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def study(tmp_path):
    return lambda **changes: cellpop.load_study(write_study(tmp_path, **changes))


@pytest.fixture
def model(study):
    return lambda **changes: study(**changes).model()


@pytest.fixture
def tables(tmp_path):
    return lambda study, **point: measure(study, tmp_path / "results", **point)
