"""Faults in the keys for general terms are refused before any run, with their line and cause."""

import pytest
from support import CELLS

import cellpop

STEADY = {"steady": True, "diffusion": 1}
CLASSES = {"classes": {"u": [0, 1]}}


def cells(**changes):
    return {"populations": {"a": {"mobility": 1, "initial": "x < 2"} | changes}}


def event(**entries):
    return {"events": [{"at": 1} | entries]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (cells(birth=-1), r"a\.birth: it is -1 .* must not be negative"),
        (cells(death="1 - t"), r"a\.death: it is -1 at x = 0 and t = 2"),
        (cells(death="x - 1"), r"a\.death: it is -1 at x = 0 and t = 0,"),
        (cells(death="1 / 0"), r"a\.death: it is not finite"),
        (cells(growth="-log(x)"), r"a\.growth: not finite at x = 0$"),
        (cells(growth="(1 - p) / (x - 2)"), r"a\.growth: not finite at p = [\d.e-]+, x = 2$"),
        (
            {"fields": {"c": {"diffusion": 1, "production": "1 / x", "initial": 0}}},
            r"fields\.c: its production or consumption is not finite at x = 0$",
        ),
        (cells(birth="0.5 - rho"), r"a\.birth: it is -0.5 .*max\(\.\.\., 0\)"),
        (cells(influx="-t"), r"a\.influx: it is -"),
        (cells(diffusion="a / rho"), r"a\.diffusion: it is not finite at x = 2"),
        (cells(room="log(rho)"), r"a\.room: it is not finite"),
        (cells(switch={"b": 1}), r"a\.switch\.b: unknown population; known here: a"),
        (cells(divide_into={"A": 1}), r"a\.divide_into\.A: unknown population; did you mean 'a'"),
        (cells(switch={"a": 1}), r"a\.switch\.a: a cell cannot switch to its own"),
        (cells(growth=1, death=1), r"populations\.a: give the net rate 'growth', or 'birth' and"),
        (cells(death="t == 1"), r"a\.death: t equals a value for no length of time"),
        (cells(death="sin(1e6 * t) > 0"), r"a\.death: it jumps or turns over 100,000 times"),
        (cells(initial="t"), r"a\.initial: unknown name 't'; the time t can be read by"),
        (cells(birth="1 + noise()"), r"a\.birth: noise\(\) can be used only in 'initial'"),
        (cells(initial="1 + noise(x)"), r"a\.initial: the number in noise\(\) may read only"),
        (cells(initial="noise()"), r"a\.initial: the initial value is negative"),
        (cells(birth="sum(a)"), r"a\.birth: sum\(\) adds over the classes of one population"),
        (cells(**CLASSES, death="u - 0.5"), r"populations\.a_1\.death: it is -0\.5"),
        (cells(classes={"x": [0, 1]}), r"a\.classes\.x: 'x' already has a meaning"),
        (cells(**CLASSES, switch={"a": 1}), "'a' has classes; name one, such as a_1"),
        (cells(classes={"u": [0, 1], "v": [0, 1]}), "a population can have one trait"),
        (cells(death="t % 1"), r"write a remainder as a - b \* floor"),
        (cells(classes={"u": [1, 1]}), r"a\.classes\.u: give two or more values, all different"),
        (cells(classes={"u": {"from": 0, "to": 1, "count": 513}}), "513 populations and classes"),
        (cells(classes={"u": {"from": 0, "to": 1, "cont": 5}}), "did you mean 'count'"),
        ({"populations": {"a": {"mobility": 0}}}, r"populations\.a: the key 'initial' is missing"),
        ({"pressure": "1 - tissue"}, r"pressure: the pressure law decreases at tissue ="),
        (event(survival={"tisue": 1}), r"events\[0\]\.survival\.tisue: .*did you mean 'tissue'"),
        (event(survival={"tissue": 1.5}), r"survival\.tissue: it is 1.5 .* cannot exceed 1"),
        (event(set={"drug": 1}), r"events\[0\]\.set\.drug: unknown field or population"),
        (event(set={"tissue": -1}), r"set\.tissue: it is -1"),
        (event(), r"events\[0\]: an event needs 'survival' or 'set'"),
        (event(survivl={}), r"events\[0\]\.survivl: unknown key .* did you mean 'survival'"),
        (event(at=-1, set={"tissue": 0}), r"events\[0\]\.at\[0\]: must not be negative"),
        (event(at={"evry": 1, "until": 2}), "did you mean 'every'"),
        (event(at={"every": 1e-9, "until": 2}, set={"tissue": 0}), "more times than the limit"),
        ({"events": {"at": 1}}, "events: expected a list; start each event with a dash"),
        ({"fields": {"c": STEADY}}, r"fields\.c: .* nothing sets its level"),
        (
            {"fields": {"c": STEADY | {"production": "rho"}}},
            r"fields\.c: .* nothing sets its level",
        ),
        (
            {"fields": {"c": STEADY | {"production": 2, "consumption": "c / (1 + c)"}}},
            r"fields\.c: the steady field has no solution",
        ),
        (
            {"fields": {"c": STEADY | {"boundary": 1}}} | event(set={"c": 1}),
            r"set\.c: a steady field follows from the cells",
        ),
        ({"fields": {"c": STEADY | {"boundary": "1 - t"}}}, r"c\.boundary: it is -"),
        ({"fields": {"c": {"diffusion": 1}}}, r"fields\.c: the key 'initial' is missing"),
        (
            {"fields": {"c": {"initial": 1, "diffusion": "rho"}}},
            r"c\.diffusion: unknown name 'rho'",
        ),
    ],
)
def test_a_fault_is_named(model, changes, message):
    with pytest.raises(cellpop.CellpopError, match=rf"study\.yaml:\d+: .*{message}"):
        model(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"growth": 0}, "the key 'pressure' is missing, and 'a' moves by it"),
        ({"mobility": 0}, r"a\.growth: it reads p, but the key 'pressure' is missing"),
    ],
)
def test_the_pressure_may_be_left_out_only_if_nothing_uses_it(model, changes, message):
    with pytest.raises(cellpop.CellpopError, match=message):
        model(pressure=None, populations={"a": CELLS | changes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (cells(birth="1 - rho"), r"a\.birth: it turns negative on a crowded site"),
        (cells(death="1e3 * (1 < t < 1 + 1e-12)"), "its span at t = 1 is under 1e-10"),
        (cells(mobility=0, room="1 - rho"), "these cells never move"),
        (cells(**CLASSES) | event(set={"a": "a / 2"}), "to thin each, use 'survival'"),
        (event(at=[1, 3], survival={"tissue": 0.5}), "1 of its times come after the last saved"),
        ({"fields": {"c": STEADY | {"consumption": "c"}}}, "so it is 0 everywhere"),
    ],
)
def test_a_doubtful_study_gets_a_warning(model, changes, message):
    with pytest.warns(cellpop.CellpopWarning, match=message):
        model(**changes)


def test_the_step_that_a_refusal_names_is_accepted(model):
    dosed = cells(death="300 * (0.5 < t < 0.9)", switch={"b": 100})
    dosed["populations"]["b"] = {"mobility": 0}
    with pytest.raises(cellpop.CellpopError, match="largest safe step is") as refusal:
        model(**dosed, time={"step": 1, "save": [2]})
    safe = float(str(refusal.value).rpartition(" ")[2])
    assert 1 / 401 < safe < 0.01
    cellpop.simulate(model(**dosed, time={"step": safe, "save": [2]}), "mean_field")
