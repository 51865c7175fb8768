"""The `cellpop` command, as a user runs it."""

import os
import pty
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress

from project import COMMAND, cellpop
from support import ROOT, write_study


def test_init_check_and_run_in_a_folder_with_spaces(tmp_path):
    folder = tmp_path / "my new project"
    assert cellpop(tmp_path, "init", folder).returncode == 0
    study = folder / "study.yaml"
    study.write_text(study.read_text().replace("realisations: 8", "realisations: 2"))
    assert cellpop(folder, "init").returncode == 0, "a second init keeps the edit"
    assert (
        "runs:   15 (6 ibm, 3 mean_field, 3 pde, 3 pde_reference)"
        in cellpop(folder, "check").stdout
    )
    assert "fig5.yaml: ok" in cellpop(folder, "check", "fig5").stdout
    run = cellpop(folder, "run", "--cores", "2")
    assert run.returncode == 0, run.stderr
    assert (folder / "results/study/figures/speeds.png").exists()
    plain = subprocess.run(
        [sys.executable, "-m", "snakemake", "-n"],
        cwd=folder,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "Nothing to be done" in plain.stdout


def test_errors_have_no_traceback(tmp_path):
    (tmp_path / "other").mkdir()
    write_study(tmp_path, presure="rho")
    write_study(tmp_path / "other")
    for arguments, message in (
        (["study.yaml"], "unknown key 'presure'; did you mean 'pressure'?"),
        (["stud.yaml"], "no such study file; did you mean 'study.yaml'?"),
        (["study.yaml", "other/study.yaml"], "two studies are named 'study'"),
        ([], "'studies' must list study files"),
    ):
        for command in ("check", "run"):
            done = cellpop(tmp_path, command, *arguments)
            assert done.returncode == 1
            assert message in done.stderr
            assert "Traceback" not in done.stderr


def test_a_run_ends_with_its_warnings_findings_and_report_in_a_few_plain_lines(tmp_path):
    write_study(tmp_path, parameters={"idle": 1}, sweep={"idle": [1, 2]}, realisations=3)
    for _ in ("first", "with nothing to do"):
        done = cellpop(tmp_path, "run", "study.yaml")
        assert done.returncode == 0, done.stderr
        assert len((done.stdout + done.stderr).splitlines()) <= 30
        assert "\x1b" not in done.stdout + done.stderr
        assert done.stderr.count("no formula of the model reads it") == 1
        assert "from the refined PDE at t = 2" in done.stdout
        assert done.stdout.splitlines()[-1] == f"Report: {tmp_path / 'results/index.html'}"
    verbose = cellpop(tmp_path, "run", "study.yaml", "--verbose", "--forcerun", "index").stderr
    assert "rule index:" in verbose
    assert verbose.splitlines()[-1] == f"Report: {tmp_path / 'results/index.html'}"


def test_further_options_reach_snakemake(tmp_path):
    write_study(tmp_path, realisations=40)
    plain = cellpop(tmp_path, "run", "-n", "study.yaml").stdout
    cut_up = cellpop(tmp_path, "run", "-n", "--config", "job_seconds=0.01", "study.yaml").stdout
    assert plain.count("rule ibm:") == 1 < cut_up.count("rule ibm:")


def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path):
    write_study(tmp_path)
    leader, follower = pty.openpty()
    shown = b""
    with subprocess.Popen(
        [*COMMAND, "run", "study.yaml"],
        cwd=tmp_path,
        stdout=follower,
        stderr=follower,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(follower)
        with suppress(OSError):  # how a terminal says that it has closed
            while part := os.read(leader, 4096):
                shown += part
    os.close(leader)
    assert process.returncode == 0
    assert re.search(r"━.*\d+%.*about \d+ s left", shown.decode())


def test_a_failed_run_is_named_last_with_its_cause(tmp_path):
    cells = {"a": {"mobility": 1, "growth": 2, "initial": "x < 2"}}
    write_study(tmp_path, time={"step": 0.01, "save": [2]}, populations=cells, methods=["ibm"])
    done = cellpop(tmp_path, "run", "study.yaml")
    assert done.returncode == 1
    assert "the step 0.01 became unstable" in done.stderr.splitlines()[-1]
    assert len((done.stdout + done.stderr).splitlines()) <= 30


def test_each_study_has_its_page_before_the_next_is_simulated(tmp_path):
    for name in ("one", "two"):
        write_study(tmp_path, name)
    done = cellpop(tmp_path, "run", "one.yaml", "two.yaml", "--cores", "1")
    assert "ready: results/one/index.html" in done.stderr
    later = min(file.stat().st_mtime for file in tmp_path.glob("results/two/runs/*/*.nc"))
    assert (tmp_path / "results/one/index.html").stat().st_mtime < later


def test_the_tutorial_and_the_readmes_study_work_as_printed(tmp_path):
    python = ""
    for page in ("docs/tutorial.md", "README.md"):
        text = (ROOT / page).read_text("utf-8")
        for kind, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
            if kind == "yaml":
                with (tmp_path / code.split("\n")[0].split()[-1]).open("a") as file:
                    file.write(code)
            elif kind == "python":
                python += code
            elif kind == "sh" and code.startswith("cellpop"):
                for line in code.splitlines():
                    done = cellpop(tmp_path, *shlex.split(line, comments=True)[1:])
                    assert done.returncode == 0, done.stderr
            elif kind == "text":
                assert code.strip().splitlines()[:-1] == done.stdout.splitlines()[:-1]
    subprocess.run([sys.executable, "-c", python], cwd=tmp_path, check=True)
    assert (tmp_path / "speeds.pdf").stat().st_size
    assert len(list(tmp_path.glob("results/colony/runs/ibm-*"))) == 4


def test_the_findings_pass_over_cells_that_have_died_out_and_tell_of_earlier_discrepancies(
    tmp_path,
):
    populations = {
        "front": {"mobility": 1, "growth": "1 - p", "initial": "x < 2"},
        "doomed": {"mobility": 0, "growth": -9, "initial": "0.01 * (x == 0)"},
    }
    saved, report = {"save": [3, 30]}, {"tolerance": 0.01}
    write_study(tmp_path, populations=populations, time=saved, report=report, realisations=4)
    output = cellpop(tmp_path, "run", "study.yaml").stdout
    assert "The PDE can stand in for the cells, to within 1%" in output
    assert "in front, the worst population" in output
    assert re.search(r"Earlier in the run the discrepancy is larger: .* at t = 3\.", output)
    assert "doomed ends with no cells in 100%" in output


def test_of_many_populations_that_die_out_the_findings_name_the_worst(tmp_path):
    deaths = {"a": 20, "b": 0.5, "c": 0.5, "d": 0.5, "e": 0.5}
    populations = {name: {"death": rate, "initial": 1} for name, rate in deaths.items()}
    populations["safe"] = {"initial": 1}
    keys = {"domain": None, "pressure": None, "time": {"save": [1]}, "realisations": 32}
    write_study(tmp_path, populations=populations, **keys)
    output = cellpop(tmp_path, "run", "study.yaml").stdout
    assert "Population a ends with no cells in 100%" in output
    assert "numbers.csv has 1 more population, lost no more often" in output


def test_ctrl_c_says_how_to_go_on(tmp_path):
    write_study(tmp_path, realisations=20000)
    with subprocess.Popen(
        [*COMMAND, "run", "study.yaml"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        # A shell's background jobs ignore SIGINT, and so would their children.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not list(tmp_path.glob("logs/study/*/ibm-0.log")):
            assert process.poll() is None
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        output = process.communicate()[1]
    assert process.returncode
    assert "Traceback" not in output
    assert output.splitlines()[-1].startswith("error: interrupted")
