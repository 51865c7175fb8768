import pytest
from support import CELLS, write_study

from cellpop._study.study import read_study


@pytest.fixture
def loaded(tmp_path):
    """A study that starts from a file: its starting densities, its warnings, and itself."""

    def load(content=None, file="data.csv", source=(), x=(0, 2), spacing=1, **changes):
        if content is not None:
            (tmp_path / file).write_text(content, encoding="utf-8")
        cells = CELLS | {"initial": {"file": file, **dict(source)}}
        own = {"domain": {"x": list(x), "spacing": spacing}, "populations": {"cells": cells}}
        study = read_study(write_study(tmp_path, **own | changes))
        start = study.ranges({}).model.populations[0].initial.values.tolist()
        warnings = "\n".join(study.warnings.values()).replace(str(tmp_path), "")
        return start, warnings, study

    return load
