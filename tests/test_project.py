"""The project's files agree with one another."""

import ast
import re
import subprocess
import sys
import tomllib

import generate_reference
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from ruamel.yaml import YAML
from snakemake.profiles import ProfileConfigFileParser
from support import ROOT

import cellpop
from cellpop._columns import ARRAYS, PROFILES, TABLES
from cellpop._config.schema import json_schema

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LAYERS = [
    *("_expressions", "_config", "_geometry", "_model", "_analysis", "_data", "_study"),
    *("_storage", "_simd", "_solvers", "_theory", "_refinement", "_measure", "_fitting"),
    *("_sweeps", "_plots", "_report", "_workflow", "_api"),
]


def test_the_conda_environment_agrees_with_pyproject():
    entries = YAML(typ="safe").load(ROOT / "environment.yml")["dependencies"]
    python, *packages, pip, from_pip = entries
    assert (python, pip) == ("python" + PROJECT["requires-python"], "pip")
    assert {name.replace("-base", "") for name in packages} <= set(PROJECT["dependencies"])
    assert from_pip == {"pip": ["--editable ."]}
    assert YAML(typ="safe").load(ROOT / "environment.yml")["channels"] == [
        "conda-forge",
        "nodefaults",
    ]


def test_the_rules_conda_environments_can_be_built_from_a_copy():
    rules = ROOT / "workflow/rules"
    text = "".join(file.read_text() for file in rules.glob("*.smk"))
    (name,) = set(re.findall(r'conda:\s+"(.+)"', text))
    assert all(isinstance(entry, str) for entry in YAML().load(rules / name)["dependencies"])


@pytest.mark.parametrize(("storage", "command"), [("slurmdbd", "sacct"), ("none", "squeue")])
def test_the_slurm_profile_asks_sacct_only_with_accounting(tmp_path, monkeypatch, storage, command):
    scontrol = tmp_path / "scontrol"
    scontrol.write_text(f"#!/bin/sh\necho 'AccountingStorageType = accounting_storage/{storage}'\n")
    scontrol.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with (ROOT / "workflow/profiles/slurm/config.yaml").open() as file:
        settings = ProfileConfigFileParser().parse(file)
    assert settings["slurm-status-command"] == command
    assert not [key for key in settings if key.startswith("_")]


def test_every_dependency_is_pinned_within_its_range():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = {
        canonicalize_name(m[1]): m[2] for line in lines if (m := re.match(r"(\S+)==(\S+)", line))
    }
    for requirement in map(Requirement, PROJECT["dependencies"]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_citation_has_this_version():
    assert YAML(typ="safe").load(ROOT / "CITATION.cff")["version"] == cellpop.__version__


def test_imports_point_only_backwards():
    assert {file.parent.name for file in ROOT.glob("cellpop/*/__init__.py")} == set(LAYERS)
    for rank, layer in enumerate(LAYERS):
        for file in (ROOT / "cellpop" / layer).rglob("*.py"):
            modules = [
                n.module
                for n in ast.walk(ast.parse(file.read_text()))
                if isinstance(n, ast.ImportFrom)
            ]
            assert not [m for m in modules if set(m.split(".")) & set(LAYERS[rank + 1 :])], file


def test_planning_and_simulating_stay_light():
    for module, heavy in (
        ("_workflow.planning.snakefile_helpers", {"numba", "xarray", "scipy"}),
        ("_workflow.jobs.simulate", {"matplotlib"}),
    ):
        code = f"import sys, cellpop.{module}; print(*sys.modules)"
        assert not heavy & set(
            subprocess.check_output([sys.executable, "-c", code], text=True).split()
        )


def test_the_generated_files_are_current():
    for path, text in generate_reference.generated().items():
        assert path.read_text("utf-8") == text, f"{path.name}: run `make reference`"


def test_the_docs_name_every_key_column_and_public_name():
    schema = json_schema()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part["properties"]}
    columns = {name for group in (*PROFILES, *TABLES.values(), *ARRAYS) for name in group.variables}
    for page, names in (("keys.md", keys), ("outputs.md", columns)):
        text = (ROOT / "docs/reference" / page).read_text("utf-8").replace("```", "`")
        assert not names - set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", text))))
    api = (ROOT / "docs/reference/api.md").read_text("utf-8")
    assert {*re.findall(r"::: cellpop\.(\w+)\n", api), "__version__"} == set(cellpop.__all__)


def test_every_file_that_the_docs_or_the_source_name_exists():
    code = [
        file for top in ("cellpop", "benchmarks", "tests") for file in ROOT.glob(f"{top}/**/*.py")
    ]
    pages = [ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/**/*.md")]
    known = "\n".join(f"{file}\n" for file in (*code, *pages, *ROOT.glob("scripts/*")))
    for file in (*ROOT.glob("cellpop/**/*.py"), *pages):
        for name in re.findall(r"[\w/]+\.py\b|docs/[\w/-]+\.md", file.read_text("utf-8")):
            assert f"/{name}\n" in known, (file.name, name)


def test_every_link_in_the_docs_leads_to_a_file_and_a_heading():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("config/*.md"), *ROOT.glob("docs/**/*.md")]:
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, (page.name, file, anchor)


def test_the_sites_navigation_has_every_page():
    listed = re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text())
    assert {ROOT / "docs" / page for page in listed} == set(ROOT.glob("docs/**/*.md"))


def test_the_gallery_has_a_picture_and_a_command_for_every_example():
    text = (ROOT / "docs/how-to/gallery.md").read_text("utf-8")
    shown = re.findall(r"`cellpop run (\w+)`\n\n.+\n\n!\[", text)
    assert sorted(shown) == sorted(p.stem for p in ROOT.glob("config/studies/examples/*.yaml"))
