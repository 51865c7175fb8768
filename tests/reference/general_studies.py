"""Strategies for fates, influx, room, formulas for movement, time, events and steady fields."""

from hypothesis import strategies as st
from hypothesis.strategies import sampled_from as pick

from reference.studies import (
    FEW,
    MANY,
    RATES,
    axes_of,
    boundaries,
    coupled,
    domains,
    patches,
    profiles,
)

# As shares of a run's length.
TIMES = {
    "switch_on": 0.31371,
    "switch_off": 0.37173,
    "switch_peak": 0.6173,
    "early": 0.2113,
    "late": 1,
}
WINDOW = "(t > switch_on) * (t < switch_off)"
PULSE = "exp(-(5 * (t - switch_peak) / switch_peak)**2)"


def with_times(study):
    """Sets the parameters that its laws and events read, to suit its last saved time."""
    end, text = study["time"]["save"][-1], str({**study, "parameters": 0})
    used = {name: float(f"{share * end:.15g}") for name, share in TIMES.items() if name in text}
    saves = [float(f"{time:.15g}") for time in study["time"]["save"]]
    return study | {"parameters": used, "time": study["time"] | {"save": saves}} if used else study


@st.composite
def factors(draw, study, timed):
    """Never negative, and of order 1."""
    names, domain = [*study["populations"], *study["fields"]], study["domain"]
    other = draw(pick(names))
    laws = [
        "1",
        "max(1 - rho, 0)",
        "1 / (1 + p)",
        f"{other} / (0.5 + {other})",
        draw(profiles(domain)),
    ]
    if timed:
        laws = [
            WINDOW,
            f"(1 + 2 * {WINDOW})",
            PULSE,
            "1 / (1 + t)",
            f"t * {other} / (1 + t * {other})",
        ]
    return draw(pick(laws))


@st.composite
def general(draw, cells=FEW + MANY, timed=False, steady=False, where=domains):
    study = draw(coupled(cells, most_fields=1, where=where))
    populations, domain = study["populations"], study["domain"]
    if steady:
        _add_steady_field(draw, study)

    def law(size):
        return f"{size} * ({draw(factors(study, timed and draw(st.booleans())))})"

    for name, one in populations.items():
        others = sorted({*populations} - {name})
        if draw(st.booleans()):
            del one["growth"]
            one |= {"birth": f"{law(draw(RATES))} / (1 + 4 * rho**2)", "death": law(0.5)}
        for key in ("switch", "divide_into"):
            damped = " / (1 + 4 * rho**2)" * (key == "divide_into")
            one[key] = {b: law(draw(RATES)) + damped for b in others if draw(st.booleans())}
        if draw(pick([False, False, True])):
            one["influx"] = law(0.2)
        if draw(st.booleans()):
            one["room"] = draw(pick(["1 - rho / 1.5", "exp(-rho)", f"1.2 - {name}", law(1)]))
        for key in ("mobility", "diffusion"):
            one[key] = law(one[key]) if one[key] and draw(st.booleans()) else one[key]
        one["taxis"] = {c: law(s) if draw(st.booleans()) else s for c, s in one["taxis"].items()}
    if draw(st.booleans()):
        weighted = " + ".join(f"{draw(pick([0.5, 1, 0.8]))} * {name}" for name in populations)
        study["pressure"] = study["pressure"].replace("rho", f"({weighted})")
    if timed:
        _add_treatments(draw, study, domain)
    return with_times(study)


@st.composite
def walled(draw, cells=FEW + MANY, timed=False, steady=False, kernels=False, where=domains):
    """With walls for cells, a shape, daughters that go beside, a random start and integrals."""
    study = draw(general(cells, timed, steady, where))
    domain, populations = study["domain"], study["populations"]
    is_square = "radius" not in domain and "lattice" not in domain
    if is_square and draw(st.booleans()):
        hole = draw(patches(domain, radii=(0, 1)))
        first = " * ".join(f"({axis} == {domain[axis][0]})" for axis in axes_of(domain))
        domain["inside"] = f"{hole} - {first} < 0.5"
        if steady:  # The hole may cut off an empty compartment, where nothing else sets the level.
            study["fields"]["s"]["consumption"] += " + 0.01 * s"
        for one in study["fields"].values():
            if isinstance(one.get("boundary"), dict) and not one.get("steady"):
                one["boundary"]["edge"] = draw(pick(["no_flux", 0.4]))
    for name, one in populations.items():
        one["boundary"] = draw(boundaries(domain) if is_square else pick([0, 0.4]))
        if isinstance(one["boundary"], dict) and "inside" in domain:
            one["boundary"]["edge"] = draw(pick([0, 0.4, "no_flux"]))
        if is_square and draw(st.booleans()):
            one["daughter"] = "neighbour"
        if draw(st.booleans()):
            study["fields"]["everyone"] = {"integral": draw(pick(["rho", f"{name} - 0.2 * p"]))}
            one["divide_into"] |= {name: "0.5 / (1 + everyone**2) / (1 + 4 * rho**2)"}
    if kernels:
        area, name = domain["spacing"] ** 2, draw(pick(list(populations)))
        volume = domain["spacing"] ** len(axes_of(domain))
        bell = f"exp(-distance**2 / {draw(pick([1, 8])) * area}) / {volume}"
        kernel = f"0.1 * {bell} * {draw(pick([1, f'(0.3 - distance**2 / {area})']))}"
        study["fields"]["near"] = {"convolve": draw(pick(["rho", name])), "kernel": kernel}
        populations[name]["taxis"]["near"] = draw(pick([1, -1])) * area
        populations[name]["influx"] = "0.1 * exp(near) / (1 + exp(near))"
    return study | {"ibm": {"start": draw(pick(["rounded", "random"]))}}


def _add_steady_field(draw, study):
    """It is made or taken up by cells, and acts on their growth or their movement."""
    domain, cells = study["domain"], draw(pick([*study["populations"], "rho"]))
    kinds = [{"production": cells, "consumption": "s"}]
    walls = [axis for axis in "xyz" if axis in domain and axis not in domain["periodic"]]
    for axis in walls[:1]:
        uptakes = [f"2 * {cells} * s", f"{cells} * s / (0.2 + s)"]
        kinds += [{"consumption": u, "boundary": {axis: [1, "no_flux"]}} for u in uptakes]
    area = domain["spacing"] ** 2
    study["fields"]["s"] = draw(pick(kinds)) | {
        "steady": True,
        "diffusion": draw(pick([3, 40])) * area,
    }
    one = study["populations"][draw(pick(list(study["populations"])))]
    one["growth"] += f" + {draw(pick([1, -1]))} * s / (1 + s)"
    if draw(st.booleans()):
        one["taxis"]["s"] = area


def _add_treatments(draw, study, domain):
    name, events = draw(pick(list(study["populations"]))), []
    times = pick([["early"], [0, "late"], ["early", "early", "late"]])
    if draw(st.booleans()):
        survival = draw(pick(["0.3", "exp(-rho - t)", f"1 - {draw(patches(domain))}"]))
        events.append({"at": draw(times), "survival": {name: survival}})
    if draw(st.booleans()):
        events.append(
            {"at": draw(times), "set": {name: f"0.5 * {name} + 0.11 * {draw(patches(domain))}"}}
        )
    for field, one in study["fields"].items():
        if draw(st.booleans()) and not one.get("steady"):
            events.append({"at": draw(times), "set": {field: f"0.5 * {field} + 0.2 * rho"}})
        if draw(st.booleans()):
            one["production"] = f"{one.get('production', 0)} + {draw(factors(study, timed=True))}"
        if isinstance(one.get("boundary"), dict) and draw(st.booleans()):
            for pair in one["boundary"].values():
                pair[0] = draw(pick([WINDOW, PULSE]))
    study["events"] = events
