"""Hypothesis strategies for studies, as dicts that both cellpop and the reference read.

Densities are of order 1, and every rate is of order 1 per unit time and per site, whatever the
spacing. Constants are written out, as cellpop would round one that it had to work out.
"""

import math

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import sampled_from as pick

FEW, MANY = (2, 5, 30), (1e3, 1e6, 1e9)
CLOCK = {"initial": 0, "production": 1}
RATES = pick([1, 2.5, 0.3])
DOSES = [
    "dose * (clock > dose_start) * (clock < dose_end)",
    "dose * exp(-((6 * clock - 3 * dose_start - 3 * dose_end) / (dose_end - dose_start))**2)",
]


def axes_of(domain):
    return [axis for axis in "xyz" if axis in domain]


def sites_along(domain, axis):
    first, last = domain[axis]
    return round((last - first) / domain["spacing"]) + 1


def stops_of(study):
    """The times at which a dose starts and ends."""
    return [time for name, time in study.get("parameters", {}).items() if name != "dose"]


@st.composite
def domains(draw, cells, dimensions=(1, 2, 3), rings=True):
    """`cells` is the count on a site at density 1. The kernels cut the last axis into sixteens."""
    d, spacing = draw(pick(dimensions)), draw(pick([1, 0.5, 0.125]))
    long = draw(pick([17, 5, 16, 15, 2, 33, 32] if d < 3 else [17, 3, 16]))
    shape = [draw(pick([3, 2, 5] if d < 3 else [3, 2])) for _ in range(d - 1)]
    shape.insert(draw(pick([d - 1, d - 1, 0])), long)
    domain = {"spacing": spacing, "cross_section": cells / spacing**d}
    for axis, n in zip("xyz", shape, strict=False):
        first = draw(pick([0, -3, 0.5])) * spacing
        domain[axis] = [first, first + (n - 1) * spacing]
    return domain | {"periodic": [a for a in axes_of(domain) if rings and draw(st.booleans())]}


@st.composite
def patches(draw, domain, radii=(2, 0, 6)):
    """1 on the sites near one site, and 0 on the others."""
    factors, spacing = [], domain["spacing"]
    for axis in axes_of(domain):
        centre = domain[axis][0] + spacing * draw(st.integers(0, sites_along(domain, axis) - 1))
        factors.append(f"(abs({axis} - {centre}) < {(draw(pick(radii)) + 0.5) * spacing})")
    return " * ".join(["1.0", *factors])


@st.composite
def waves(draw, domain):
    axis, number = draw(pick(axes_of(domain))), draw(pick([0.37, 1.1, 2.9]))
    return f"cos({number / domain['spacing']} * {axis} + 0.4)"


def profiles(domain):
    """Between 0 and 1, and over a half somewhere."""
    ripples = waves(domain).map(lambda wave: f"(0.75 + 0.25 * {wave})")
    return st.one_of(patches(domain), ripples, st.tuples(patches(domain), ripples).map(" * ".join))


def boundaries(domain):
    walls = [axis for axis in axes_of(domain) if axis not in domain["periodic"]]
    pairs = st.lists(pick([1, "no_flux", 0, 0.4]), min_size=2, max_size=2)
    by_axis = st.fixed_dictionaries(dict.fromkeys(walls, pairs))
    return st.one_of(by_axis, pick(["no_flux", 0.8])) if walls else st.just("no_flux")


@st.composite
def fields(draw, name, domain, populations, others, running_out):
    k, cells = draw(RATES), draw(pick([*populations, "rho", "p"]))
    start = draw(profiles(domain))
    kinds = [
        {"initial": 0, "production": f"{k} * {cells}", "consumption": name},
        {"initial": start, "consumption": f"{k} * {name} * {cells}"},
        {"initial": 1, "consumption": f"{k} * {cells} * {name} / (0.5 + {name})"},
        {
            "initial": f"{draw(pick([1e-3, 0.5]))} * {start}",
            "production": f"{2 * k} * {name}",
            "consumption": f"{2 * k} * {name}**2",
        },
        {"initial": 0, "production": f"1 + {draw(waves(domain))}", "consumption": name},
        {"initial": start},
    ]
    kinds += [{"initial": start, "production": other, "consumption": name} for other in others]
    if running_out:
        kinds.append({"initial": start, "consumption": f"1.7373 * {cells} * ({name} > 0)"})
    return draw(pick(kinds)) | {
        "diffusion": draw(pick([1, 0, 0.2, 3])) * domain["spacing"] ** 2,
        "boundary": draw(boundaries(domain)),
    }


@st.composite
def growth_laws(draw, name, domain, others, substances):
    """Of the pressure, the place, the other populations or the fields."""
    families = [
        ["1 - p", "0", "tanh(3 * (1 - p))", "-0.5", "0.1", "atan(1 - rho)"],
        [f"{draw(waves(domain))} - p"],
    ]
    for b in others:
        families.append([f"1 - {name} - 1.5 * {b}", f"{b} - {name}", f"{b} * (1 - rho)", f"-{b}"])
    for c in substances:
        families += [[f"-{c}", f"2 * {c} * (1 - p)", f"{c} - p"]] * 2
    return f"{draw(RATES)} * ({draw(pick(draw(pick(families))))})"


@st.composite
def movements(draw, domain, substances):
    area = domain["spacing"] ** 2
    mobility, diffusion = draw(pick([(0, 1), (1, 0), (0.2, 2), (1, 0.3), (0.2, 0), (0, 0)]))
    pulls = {c: draw(pick([0.5, 0, -0.5, 2])) * area for c in substances}
    taxis = {c: pull for c, pull in pulls.items() if pull}
    return {"mobility": mobility * area, "diffusion": diffusion * area, "taxis": taxis}


PRESSURES = pick(["rho", "rho**2", "0.8 * rho**1.5", "2 * max(rho - 0.5, 0)"])
SAVES = pick([[1.3, 3], [2], [0.07, 0.5, 1.7]])
NAMES = st.integers(1, 3).flatmap(lambda n: st.permutations("abc"[:n]))


@st.composite
def coupled(draw, cells=FEW + MANY, most_fields=2, running_out=False, where=domains):
    domain, names = draw(where(draw(pick(cells)))), draw(NAMES)
    substances = ["v", "u"][: draw(st.integers(0, most_fields))]
    return {
        "domain": domain,
        "time": {"save": draw(SAVES)},
        "pressure": draw(PRESSURES),
        "populations": {
            name: draw(movements(domain, substances))
            | {
                "growth": draw(growth_laws(name, domain, sorted({*names} - {name}), substances)),
                "initial": f"{draw(pick([0.55, 0.9])) if len(names) < 3 else 0.55} * "
                + draw(profiles(domain)),
            }
            for name in names
        },
        "fields": {
            c: draw(fields(c, domain, names, sorted({*substances} - {c}), running_out))
            for c in substances
        },
    }


@st.composite
def lone_cells(draw):
    """Each population starts as one cell, which may fill its site or be nothing to it."""
    cells = draw(pick([1e3, 30, 1e9, 1]))
    study = draw(coupled([cells], most_fields=1))
    for one in study["populations"].values():
        one["initial"] = f"{1 / cells} * {draw(patches(study['domain'], radii=[0]))}"
    return study


@st.composite
def pressure_only(draw):
    """Pressure-driven growth alone, for which the PDE has an implicit stepper."""
    domain = draw(domains(draw(pick(FEW + MANY)), dimensions=[1], rings=False))
    laws = pick(["1 - p", "0", "3 * atan(4 * (1 - p))", "0.5 - rho"])
    return {
        "domain": domain,
        "time": {"save": draw(SAVES)},
        "pressure": draw(PRESSURES),
        "populations": {
            name: {
                "mobility": draw(RATES) * domain["spacing"] ** 2,
                "growth": draw(laws),
                "initial": f"0.55 * {draw(profiles(domain))}",
            }
            for name in draw(NAMES)
        },
    }


@st.composite
def dosed(draw, cells=FEW + MANY):
    """A clock times a dose that kills cells or adds to a field, often in a tissue at rest."""
    study = draw(coupled(cells, most_fields=1))
    if not draw(st.booleans()):
        for one in study["populations"].values():
            one.update(initial=0.5, growth="0")
    end = study["time"]["save"][-1]
    start, width = end * draw(pick([0.61371, 0.23173, 0.87137])), end * draw(pick([0.004, 0.03]))
    dose = draw(pick([0.3, 1])) / width
    study["parameters"] = {"dose": dose, "dose_start": start, "dose_end": start + width}
    law = draw(pick(DOSES))
    if draw(st.booleans()):
        law += f" * {draw(patches(study['domain']))}"
    target = draw(pick([*study["populations"], *study["fields"]]))
    if one := study["populations"].get(target):
        one["growth"] += f" - {law}"
    else:
        one = study["fields"][target]
        one["production"] = f"{one.get('production', 0)} + {law}"
    study["fields"]["clock"] = CLOCK
    return study


@st.composite
def late_starters(draw):
    """A field builds up from nothing, so one population's fastest rate is not seen at the start."""
    study = draw(coupled(MANY, most_fields=1))
    one, rate = study["populations"][draw(pick(list(study["populations"])))], draw(pick([3, 5]))
    if draw(st.booleans()):
        one.update(initial=f"0.002 * {one['initial']}", growth=f"{2 * rate} * w * (1 - rho)")
    else:
        one["growth"] += f" - {rate} * w"
    speed = draw(pick([1, 3]))
    study["fields"]["w"] = {"initial": 0, "production": speed, "consumption": f"{speed} * w"}
    return study


@st.composite
def seeded(draw):
    """A uniform steady state and one small mode, which grows for some factors of e."""
    domain = draw(domains(1e9, dimensions=[1, 2]))
    axis = max(axes_of(domain), key=lambda a: sites_along(domain, a))
    n, spacing = sites_along(domain, axis), domain["spacing"]
    wraps, wall = axis in domain["periodic"], domain[axis][0] - spacing / 2
    phase = (1 + wraps) * math.pi / n * draw(pick([1, 2, 3][: n // 2]))  # from site to site
    mode = f"cos({phase / spacing:.12g} * ({axis} - {wall}) + {0.4 * wraps})"
    # A diffusion coefficient of `unit` damps the mode at the rate `decay`.
    decay = min(1, 10 * phase**2)
    unit = decay * (spacing / (2 * math.sin(phase / 2))) ** 2
    start = f"1 + {draw(pick([1e-6, 1e-5, 1e-4]))} * {mode}"
    still = {"a": {"mobility": 0, "initial": 1}}
    # Each is its populations, its fields, and the Jacobian of the mode.
    kinds = {
        "activator and inhibitor": (
            still,
            {
                "u": {"initial": start, "diffusion": 0.1 * unit, "production": "0.1 + u**2 * v"}
                | {"consumption": "u"},
                "v": {"initial": 0.9, "diffusion": 4 * unit, "production": 0.9}
                | {"consumption": "u**2 * v"},
            },
            [[0.8 - 0.1 * decay, 1], [-1.8, -1 - 4 * decay]],
        ),
        "aggregation": (
            {"a": {"diffusion": 0.3 * unit, "taxis": {"u": 3 * unit}, "initial": start}},
            {"u": {"initial": 1, "diffusion": 0.5 * unit, "production": "a", "consumption": "u"}},
            [[-0.3 * decay, 3 * decay], [1, -1 - 0.5 * decay]],
        ),
        "a field that multiplies itself": (
            still,
            {
                "u": {"initial": start, "diffusion": 0.2 * unit, "production": "u**2"}
                | {"consumption": "u"}
            },
            [[1 - 0.2 * decay]],
        ),
        "rivals": (
            {
                "a": {"diffusion": 0.1 * unit, "growth": "3 - a - 2 * b", "initial": start},
                "b": {"diffusion": 0.1 * unit, "growth": "3 - b - 2 * a", "initial": 1},
            },
            {},
            [[-1 - 0.1 * decay, -2], [-2, -1 - 0.1 * decay]],
        ),
        "a threshold": (
            {"a": {"mobility": 0.2 * unit, "growth": "p - 1", "initial": start}},
            {},
            [[1 - 0.2 * decay]],
        ),
    }
    populations, substances, jacobian = kinds[draw(pick(list(kinds)))]
    rate = float(np.linalg.eigvals(jacobian).real.max())
    end = round(draw(pick([5, 3])) / max(rate, 0.3), 2)
    return {
        "domain": domain,
        "time": {"save": [end * part for part in draw(pick([[1], [0.4, 1]]))]},
        "pressure": "rho",
        "populations": populations,
        "fields": substances,
    }


def schedules(longest):
    """A step, as a part of the largest safe one, and the saved times, in steps."""
    saves = pick([[3, longest], [0.4, 2.4, longest - 0.3], [1], [longest - 0.75]])
    return st.tuples(pick([1, 0.9, 1, 0.7, 0.3, 0.01]), saves)


def with_step(study, step, saves):
    """The study at a stated step. Any dose lasts about a quarter of the run."""
    study = study | {"time": {"step": step, "save": [step * count for count in saves]}}
    if "clock" in study.get("fields", {}):
        end = step * saves[-1]
        dose = {"dose": 0.2 / step, "dose_start": 0.31371 * end, "dose_end": 0.57173 * end}
        study["parameters"] = dose
    return study
