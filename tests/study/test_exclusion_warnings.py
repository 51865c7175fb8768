"""Exclusion that would not hold, and walls that would not act, are warned of."""

import warnings

import pytest

import cellpop

CELLS = {"diffusion": 0.25, "room": "1 - rho", "initial": 0.3}
PLANE = {"x": [1, 9], "y": [1, 9], "spacing": 1}
RAMP = {"c": {"initial": "x"}}


def warnings_of(cells, **keys):
    study = {"domain": PLANE, "time": {"save": [1]}, "populations": {"a": CELLS | cells}}
    study["populations"] |= keys.pop("others", {})
    study |= {"ibm": {"algorithm": "gillespie", "start": "random"}} | keys
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cellpop.load_study(study).model()
    return [str(one.message) for one in caught]


@pytest.mark.parametrize(
    ("cells", "keys", "words"),
    [
        ({"room": "1.005 - rho"}, {}, "full at 1.005 cell"),
        ({"initial": 1.4}, {}, "one starts with 1.4"),
        ({"boundary": 2}, {}, "a wall has 2 in all"),
        ({"boundary": 0.6}, {"others": {"b": CELLS | {"boundary": 0.6}}}, "a wall has 1.2"),
        ({"boundary": 0.8}, {"others": {"b": CELLS}}, "b takes up room"),
        ({"birth": "max(1 - rho, 0)", "daughter": "neighbour"}, {}, "already limits daughters"),
        ({"boundary": 0}, {"domain": PLANE | {"periodic": ["x", "y"]}}, "no site lies beside"),
        ({"boundary": {"x": [0, 0]}}, {"domain": PLANE | {"inside": "2 < x < 7"}}, "no site lies"),
        ({"boundary": 0, "taxis": {"c": 1}}, {"fields": RAMP}, "no cell crosses by taxis"),
    ],
)
def test_a_doubtful_set_up_is_warned_of(cells, keys, words):
    assert any(words in text for text in warnings_of(cells, **keys))


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        ({"initial": 1, "boundary": 1, "birth": 0.1, "daughter": "neighbour"}, {}),
        ({"boundary": 0}, {"others": {"b": CELLS}}),
        ({"boundary": 0.8}, {"others": {"b": CELLS | {"boundary": 0}}}),
        ({"boundary": {"edge": 0}}, {"domain": PLANE | {"inside": "2 < x < 7"}}),
        ({"taxis": {"c": 1}}, {"fields": RAMP}),
    ],
)
def test_a_sound_one_is_not(cells, keys):
    assert not warnings_of(cells, **keys)
