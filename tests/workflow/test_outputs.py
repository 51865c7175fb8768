"""What a real Snakemake run writes."""

import html.parser
import json
from urllib.parse import unquote

import imageio_ffmpeg
import numpy as np
import pytest
import xarray as xr
from project import Project
from support import CELLS

import cellpop

NAME, TITLE = '=<b>$\\x$ "T", é', "<script>alert(1)</script> $\\nothing$ & co"
POPULATIONS = {
    "tissue": CELLS | {"growth": "λ * (1 - p)"},
    NAME: {"mobility": 2, "initial": "0.3 * (2 <= x < 5)"},
}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(
        tmp_path_factory.mktemp("a folder"),
        title=TITLE,
        parameters={"λ": 1, "chi": 0.25},
        domain={"x": [0, 12], "spacing": "chi", "cross_section": 400},
        populations=POPULATIONS,
        sweep={"λ": [1, 0.5], "chi": [0.25, 0.2]},
        units={"length": "µm", "time": "h"},
        plots={"movie": True},
    )
    project.run()
    return project


def test_profiles_are_the_statistics_of_the_python_calls(project):
    profiles = xr.load_dataset(project.results / "profiles.nc")
    assert profiles["density"].dims == ("point", "method", "time", "population", "x")
    assert profiles["x"].attrs["units"] == "µm"
    study = cellpop.load_study(project.study)
    for point, values in enumerate(study.points):
        stored, model = profiles.sel(point=point).dropna("x", how="all"), study.model(**values)
        assert {name: stored[name].item() for name in values} == values
        runs = xr.concat(
            [cellpop.simulate(model, "ibm", realisation=i) for i in range(3)], "realisation"
        )
        ibm = stored.sel({"method": "ibm"})
        np.testing.assert_array_equal(ibm["x"], runs["x"])
        np.testing.assert_allclose(ibm["density"], runs["density"].mean("realisation"), atol=1e-14)
        np.testing.assert_allclose(
            ibm["pressure"], runs["pressure"].mean("realisation"), atol=1e-14
        )
        np.testing.assert_allclose(
            ibm["density_sd"], runs["density"].std("realisation", ddof=1), atol=1e-14
        )
        np.testing.assert_array_equal(
            cellpop.open_runs(project.results, point)["density"], runs["density"]
        )
        for method in ("mean_field", "pde"):
            np.testing.assert_array_equal(
                stored["density"].sel({"method": method}),
                cellpop.simulate(model, method)["density"],
            )
        assert json.loads(stored["model"].item())["domain"]["spacing"] == values["chi"]


def test_the_tables_follow_their_definitions(project):
    density = (
        xr.load_dataset(project.results / "profiles.nc")["density"].sel(point=3, time=4).dropna("x")
    )
    ibm, pde = (
        density.sel({"method": method}).sum("population").to_numpy() for method in ("ibm", "pde")
    )
    row = (
        project.table("discrepancies")
        .query("point == 3 and time == 4 and population == 'total'")
        .squeeze()
    )
    norms = [
        np.linalg.norm(ibm - pde, order) / np.linalg.norm(pde, order) for order in (1, 2, np.inf)
    ]
    assert [row["l1"], row["l2"], row["linf"]] == pytest.approx(norms)
    fronts = project.table("fronts").query("point == 3 and population == 'tissue'")
    tracks = fronts.query("method == 'ibm'").pivot(
        index="realisation", columns="time", values="position"
    )
    slopes = tracks[4] - tracks[3]
    speeds = (
        project.table("speeds").query("point == 3 and population == 'tissue'").set_index("method")
    )
    assert speeds.loc["ibm", "speed"] == pytest.approx(slopes.mean())
    assert speeds.loc["ibm", "speed_high"] == pytest.approx(slopes.mean() + 4.302653 * slopes.sem())
    model = cellpop.load_study(project.study).model(λ=0.5, chi=0.2)
    assert speeds.loc["theory", "speed"] == pytest.approx(cellpop.travelling_wave(model).speed)


@pytest.mark.parametrize(
    ("table", "column"), [("fronts", "position"), ("speeds", "settled"), ("split", "main_cause")]
)
def test_the_summary_holds_the_tables(project, table, column):
    array, rows = xr.load_dataset(project.results / "summary.nc")[column], project.table(table)
    assert list(rows.columns[:3]) == ["point", "λ", "chi"]
    rows["population"] = rows["population"].replace(f"'{NAME}", NAME)
    picked = array.sel({dim: xr.DataArray(rows[dim].tolist(), dims="row") for dim in array.dims})
    np.testing.assert_array_equal(picked, rows[column].tolist())


def test_the_report_is_offline_and_keeps_names_as_text(project):
    tags, links, text = [], [], []

    class Reader(html.parser.HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append(tag)
            links.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            text.append(data)

    Reader().feed((project.folder / "results/index.html").read_text("utf-8"))
    assert "script" not in tags
    assert {TITLE, NAME} <= set(text)
    files = [unquote(link) for link in links if not link.startswith(("#", "data:"))]
    assert {"./study/movie.mp4", "./study/figures/speeds.pdf", "./study/split.csv"} <= set(files)
    assert all((project.folder / "results" / file).stat().st_size for file in files)
    assert f"'{NAME}" in set(project.table("fronts")["population"])


def test_the_movie_moves(project):
    _, *frames = imageio_ffmpeg.read_frames(project.results / "movie.mp4")
    assert len(set(frames)) == 5


def test_a_second_run_has_nothing_to_do_and_snakemakes_report_has_the_figures(project):
    assert "Nothing to be done" in project.run()
    project.run("--report", "report.html")
    assert "speeds.png" in (project.folder / "report.html").read_text("utf-8")


def test_a_fit_in_two_dimensions_feeds_the_ibm(tmp_path):
    plane = {
        "domain": {"x": [0, 5], "y": [0, 4], "spacing": 0.5, "cross_section": 4000},
        "populations": {
            "tissue": CELLS | {"growth": "rate * (1 - p)", "initial": "0.5 * (x**2 + y**2 < 4)"}
        },
        "time": {"save": [1, 2]},
        "sweep": {},
    }
    project = Project(tmp_path, **plane)
    made = cellpop.simulate(cellpop.load_study(project.study).model(rate=0.7), "pde")
    made["density"].to_dataframe().to_csv(tmp_path / "seen.csv")
    project.write(**plane, observations="seen.csv", fit={"rate": [0.1, 3]})
    project.run()
    fit = project.table("fit")
    assert list(fit.columns) == ["point", "parameter", "estimate", "low", "high"]
    assert fit["estimate"].item() == pytest.approx(0.7, rel=1e-3)
    assert (
        json.loads(cellpop.open_runs(project.results).attrs["parameters"])["rate"]
        == fit["estimate"].item()
    )
    misfit = project.table("misfits").set_index("method")["relative_misfit"]
    assert misfit["pde"] < 1e-3 < misfit["ibm"] < 0.1
    assert {"observations.png", "profiles.png", "roughness.png"} <= {
        f.name for f in project.results.glob("figures/*")
    }
    project.write(**plane, observations="seen.csv", fit={"rate": [0.1, 3]}, title="Renamed")
    assert "checkpoint fit" not in project.run("--dry-run")
    assert not project.planned_solvers()


def test_every_netcdf_variable_has_a_long_name(project):
    model = cellpop.load_study(project.study).model()
    datasets = [xr.load_dataset(file) for file in project.results.rglob("*.nc")]
    datasets += [cellpop.simulate(model, "pde"), cellpop.travelling_wave(model).profile]
    for dataset in datasets:
        assert not [name for name, one in dataset.variables.items() if "long_name" not in one.attrs]


def test_opened_results_are_the_files(project):
    results = cellpop.open_results(project.results)
    assert set(results.fronts["population"]) == {"tissue", NAME}
    np.testing.assert_array_equal(
        results.speeds.query("method == 'pde' and point == 2")["speed"],
        xr.load_dataset(project.results / "summary.nc")["speed"].sel({"method": "pde", "point": 2})[
            :2
        ],
    )
    model = cellpop.load_study(project.study).model(λ=0.5, chi=0.2)
    np.testing.assert_array_equal(
        results.profiles(method="pde", point=3)["density"],
        cellpop.simulate(model, "pde")["density"],
    )
    assert results.plot("speeds").axes
    assert "4 points over λ, chi" in repr(results)
    assert not hasattr(results, "fit")
    for call, message in (
        (lambda: results.plot("sped"), "did you mean 'speeds'"),
        (lambda: results.profiles("PDE"), "did you mean 'pde'"),
        (lambda: results.profiles(point=4), "points 0 to 3"),
        (lambda: cellpop.open_results(project.folder / "results"), "not a study's results"),
    ):
        with pytest.raises(cellpop.CellpopError, match=message):
            call()
