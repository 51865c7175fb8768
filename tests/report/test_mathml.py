"""The report's typeset equations mean what the study's formulas do."""

import html
import re
from xml.etree import ElementTree

import pytest
from support import CELLS, ROOT

import cellpop
from cellpop._report.mathml import equations


def flat(study):
    """Each line as plain text, with (top)/(bottom) for a fraction and ^(power)."""

    def text(element):
        parts = [text(child) for child in element]
        form = {"mfrac": "({})/({})", "msup": "{}^({})", "msub": "{}_{}", "msqrt": "√({})"}
        return (
            form[element.tag].format(*parts)
            if element.tag in form
            else (element.text or "") + "".join(parts)
        )

    return [
        "".join(text(ElementTree.fromstring(p)) for p in line) for line in equations(study.spec)
    ]


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("a - (p - 1)", "(a−(p−1))"),
        ("(a + p) * 2", "(a+p)·2"),
        ("-(a + p)**2", "(−(a+p)^(2))"),
        ("(-a)**p", "(−a)^(p)"),
        ("(a**2)**p", "(a^(2))^(p)"),
        ("a * -p", "a(−p)"),
        ("a - -2 * p", "(a−(−2p))"),
        ("atan(4e-6 * p) / (2 * pi)", "(arctan(4×10^(−6)p))/(2π)"),
        ("a * (1 < p <= 2)", "a[1<p≤2]"),
    ],
)
def test_brackets_keep_the_meaning(study, law, expected):
    setup = study(parameters={"a": 1}, populations={"b": CELLS | {"mobility": 0, "growth": law}})
    assert flat(setup)[0] == f"(∂ρ)/(∂t)={expected}ρ"


def test_every_term_has_its_sign(study):
    lines = flat(
        study(
            parameters={"mu": 1, "D": 1, "s": 1},
            fields={
                "c": {"initial": 1, "diffusion": 2, "production": "b", "consumption": "c + c * p"}
            },
            populations={
                "b": {
                    "mobility": "mu",
                    "diffusion": "D",
                    "taxis": {"c": "s"},
                    "growth": "c",
                    "initial": 1,
                },
                "<i>": {"mobility": 0, "initial": 0},
            },
        )
    )
    assert lines[:4] == [
        "(∂ρ_b)/(∂t)=μ∇·(ρ_b∇p)−s∇·(ρ_b∇c)+D∇^(2)ρ_b+cρ_b",
        "(∂ρ_<i>)/(∂t)=0",
        "(∂c)/(∂t)=2∇^(2)c+ρ_b−(c+cp)",
        "p=ρ",
    ]


def test_general_terms_are_written_in_both_populations_that_they_touch(study):
    red = {"diffusion": "1 + rho", "switch": {"g": 3}, "death": "t", "influx": 4, "initial": 1}
    green = {"diffusion": 5, "room": "1 - rho", "divide_into": {"r": 7}}
    nutrient = {"steady": True, "diffusion": 2, "consumption": "c", "boundary": 1}
    lines = flat(study(populations={"r": red, "g": green}, fields={"c": nutrient}))
    assert lines[:3] == [
        "(∂ρ_r)/(∂t)=∇·((1+ρ)∇ρ_r)−tρ_r−3ρ_r+4+2·7ρ_g",
        "(∂ρ_g)/(∂t)=5∇·(ψ_g∇ρ_g−ρ_g∇ψ_g)−7ρ_g+3ρ_r",
        "0=2∇^(2)c−c",
    ]
    assert "ψ_g=max(1−ρ,0)" in lines


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("config/studies/**/*.yaml")), ids=lambda p: p.stem
)
def test_every_parameter_of_a_shipped_law_is_typeset(path):
    study = cellpop.load_study(path)
    text = html.unescape(" ".join(flat(study)))
    assert "∂t" in text
    assert not re.search(r"\b(beta|gamma|rho|None)\b|\*", text)
