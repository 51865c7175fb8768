"""The tables, figures and findings of studies with general terms."""

import json

import numpy as np
import pytest
from project import Project
from scipy.stats import binomtest

import cellpop


def findings(project):
    return json.loads((project.results / "work/page.json").read_text())


def test_a_cure_is_counted_and_the_report_says_that_the_pde_misses_it(tmp_path):
    project = Project(
        tmp_path,
        parameters={"kept": 1},
        domain={"x": [0, 1], "spacing": 1},
        time={"save": [1, 2]},
        populations={"tumour": {"mobility": 0, "initial": 10}},
        events=[{"at": 1, "survival": {"tumour": "kept"}}],
        sweep={"kept": [0.05, 0.9]},
        realisations=200,
    )
    project.run()
    numbers = project.table("numbers").query("population == 'total' and time == 2")
    cured, hardly = numbers.query("method == 'ibm'")["extinct_share"]
    assert binomtest(round(200 * cured), 200, 0.95**20).pvalue > 0.01
    assert hardly == 0
    assert numbers.query("method == 'pde'")["mean_cells"].tolist() == pytest.approx([1, 18])
    page_content = findings(project)
    assert page_content["answer"] == "at 1 of 2 points"
    assert "the PDE misses that no cell is left" in page_content["headline"]
    assert "extinction" in page_content["figures"]


def test_classes_have_a_front_of_their_total_and_a_figure_of_their_trait(tmp_path):
    cells = {
        "classes": {"u": [0, 1, 2]},
        "mobility": 0,
        "diffusion": 0.1,
        "growth": "1 - cells",
        "switch": {"next": 0.5, "previous": 0.5},
        "initial": "(x < 2) * (u == 0)",
    }
    project = Project(tmp_path, populations={"cells": cells}, sweep={}, methods=["pde"])
    project.run()
    results = cellpop.open_results(project.results)
    total = results.profiles("pde", 0)["density"].sum("population")[-1]
    half = np.interp(-total.max() / 2, -total, total["x"])
    assert results.fronts.query("population == 'total'")["position"].iloc[-1] == pytest.approx(half)
    speeds = results.speeds.query("population == 'total'").set_index("method")["speed"]
    assert speeds["theory"] == pytest.approx(2 * np.sqrt(0.1))
    assert "traits" in findings(project)["figures"]
    by_trait = results.plot("traits").axes[0].lines[-1].get_ydata()
    last = results.numbers.query("time == 4 and population != 'total'")["mean_cells"]
    assert by_trait == pytest.approx(last.to_numpy())


def test_the_page_repeats_the_table_of_answers_whatever_the_parameters_are_called(tmp_path):
    project = Project(
        tmp_path,
        parameters={"answer": 1, "discrepancy": 1},
        domain={"x": [0, 20], "spacing": 0.5, "cross_section": 2e5},
        time={"save": [10, 20]},
        populations={
            "=a": {"diffusion": "answer", "growth": "discrepancy * (1 - rho)", "initial": "x < 4"}
        },
        sweep={"answer": [0.002, 0.1], "discrepancy": [0.5]},
    )
    project.run()
    table = cellpop.open_results(project.results).answers
    assert list(table) == [
        *("point", "answer", "discrepancy", "answer_", "answer_note", "discrepancy_"),
        *("discrepancy_low", "discrepancy_high", "population", "main_cause", "realisations"),
    ]
    assert table["answer_"].tolist() == ["no", "yes"]
    assert table[["population", "realisations"]].iloc[0].tolist() == ["=a", 3]
    page_content = findings(project)
    assert page_content["answer"] == "at 1 of 2 points"
    assert table["answer_note"][0] in page_content["findings"]
    project.write(**json.loads(project.study.read_text()) | {"report": {"tolerance": 0.9}})
    assert project.planned_solvers() == {"pde"}
    project.run()
    assert findings(project)["answer"] == "yes"
