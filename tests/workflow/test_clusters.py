"""Clusters, with stand-ins for their commands. scripts/check_slurm.sh tries a real one.

The replies of PBS and SGE have the forms that their manuals give: qstat(1B) of OpenPBS, and
qstat(1), qacct(1) and sge_status(5) of Grid Engine 8.1.9.
"""

import os
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from project import Project, cellpop

from cellpop._errors import CellpopError
from cellpop._workflow.cluster import slurm
from cellpop._workflow.cluster.job_status import job_status, reason_file


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Puts shell scripts on the PATH, by their names."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")

    def install(**scripts):
        for name, text in scripts.items():
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
            (tmp_path / "bin" / name).chmod(0o755)

    install(qdel="touch deleted")
    return install


def prints(text, status=0):
    return f"cat {'>&2' if status else ''} <<'END'\n{text}\nEND\nexit {status}"


def pbs(state, *attributes):
    lines = ["Job_Name = cellpop", f"job_state = {state}", *attributes]
    return prints("\n    ".join(["Job Id: 7.server", *lines]))


def with_history(reply):
    finished = "qstat: 7.server Job has finished, use -x or -H to obtain historical job information"
    return f'if [ "$1" != -x ]; then\n{prints(finished, 35)}\nfi\n{reply}'


def reason():
    return reason_file("7").read_text() if reason_file("7").exists() else ""


@pytest.mark.parametrize(
    ("qstat", "word", "cause"),
    [
        *((pbs(state), "running", "") for state in "BEHMQRSTUW"),
        (pbs("E", "Exit_status = 0"), "running", ""),
        (prints("qstat: cannot connect to server pbs (errno=15010)", 255), "running", ""),
        (prints("qstat: Unknown Job Id 7.server", 153), "success", ""),
        (with_history(pbs("F", "Exit_status = 0")), "success", ""),
        (with_history(pbs("F", "Exit_status = -29")), "failed", "-29; it exceeded its walltime"),
        (with_history(pbs("F", "Exit_status = -27")), "failed", "exceeded its memory"),
        (
            with_history(pbs("F", "comment = Job run and termin\n\tated", "Exit_status = 271")),
            "failed",
            "signal 15; Job run and terminated",
        ),
        (with_history(pbs("F")), "failed", "before it ran"),
        (pbs("H", "comment = job held, too many failed attempts to run"), "failed", "job held"),
        (pbs("C", "exit_status = 1"), "failed", "Exit_status 1"),  # Torque
    ],
)
def test_the_status_of_a_pbs_job(commands, qstat, word, cause):
    commands(qstat=qstat)
    assert job_status("pbs", "7") == word
    assert cause in reason()
    assert bool(reason()) == (word == "failed")
    assert Path("deleted").exists() == ("held" in cause)


GONE = prints("Following jobs do not exist: \n7", 1)
LISTED = "=" * 62 + "\njob_number:                 7\n"


def record(failed, status):
    return "=" * 62 + f"\njobnumber    7\nfailed       {failed}\nexit_status  {status}    \n"


@pytest.mark.parametrize(
    ("qstat", "qacct", "word", "cause"),
    [
        (prints(LISTED), "", "running", ""),
        (prints('unable to contact qmaster using port 6444 on host "a"', 1), "", "running", ""),
        (prints(LISTED + "error reason    1:          can't chdir"), "", "failed", "can't chdir"),
        (GONE, record(0, 0), "success", ""),
        (GONE, record("25  : rescheduling", 99) + record(0, 0), "success", ""),
        (GONE, record(0, 1), "failed", "exit_status 1"),
        (
            GONE,
            record("37  : qmaster enforced h_rt, h_cpu, or h_vmem limit", "137      (Killed)"),
            "failed",
            "failed 37 : qmaster enforced h_rt, h_cpu, or h_vmem limit; exit_status 137 (Killed)",
        ),
        (GONE, record("100 : assumedly after job", 0), "failed", "assumedly after job"),
    ],
)
def test_the_status_of_an_sge_job(commands, qstat, qacct, word, cause):
    commands(qstat=qstat, qacct=prints(qacct))
    assert job_status("sge", "7") == word
    assert cause in reason()
    assert bool(reason()) == (word == "failed")
    assert Path("deleted").exists() == ("chdir" in cause)


def test_an_sge_job_with_no_record_is_waited_for_but_not_for_ever(commands):
    commands(qstat=GONE, qacct=prints("error: job id 7 not found", 1))
    assert job_status("sge", "7") == "running"
    os.utime(next(Path("logs").iterdir()), (0, 0))
    assert job_status("sge", "7") == "success"


def test_a_missing_qstat_is_named(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(CellpopError, match="qstat: cannot be run"):
        job_status("pbs", "7")


# It runs the job at once, and records the request. Some first attempts are said to be killed.
QSUB = r"""
for script; do :; done
job=$(basename "$script" | cut -d. -f2)
echo "$job $*" >> requests
id=$job.$(grep -c "^$job " requests)
case $id in
ibm.1) echo -29 > "$id" ;;
pde.1) echo -27 > "$id" ;;
measure.1) ;;
*) "$script" >/dev/null 2>&1; echo $? > "$id" ;;
esac
echo "$id"
"""
QSTAT = """
[ -e "$2" ] || { echo "qstat: Unknown Job Id $2" >&2; exit 153; }
printf '    job_state = F\\n    Exit_status = %s\\n' "$(cat "$2")"
"""
ON_PBS = "--profile", "cluster-generic", "--seconds-between-status-checks", "1"


def test_killed_jobs_are_explained_and_retried_with_what_they_lacked(commands, tmp_path):
    commands(qsub=QSUB, qstat=QSTAT)
    project = Project(tmp_path, methods=["ibm", "pde"])
    (tmp_path / "random.py").write_text("raise SystemExit('not the library')")
    done = cellpop(tmp_path, "run", "study.yaml", *ON_PBS, "--latency-wait", "1")
    assert done.returncode == 0, done.stderr
    assert re.search(
        r"ibm-0.*exceeded its walltime; it is tried again with more time\n", done.stderr
    )
    assert re.search(
        r"pde-0.*exceeded its memory; it is tried again with more memory\n", done.stderr
    )
    asked = {}
    pattern = r"^(\w+) .*ncpus=1:mem=(\d+)mb -l walltime=(\d+)"
    for rule, *limits in re.findall(pattern, Path("requests").read_text(), re.MULTILINE):
        asked.setdefault(rule, []).append(list(map(int, limits)))
    for rule, growth in (("ibm", [1, 2]), ("pde", [2, 1]), ("measure", [2, 2])):
        assert [later / first for first, later in zip(*asked[rule], strict=True)] == growth
    assert "figures" in asked, "with one core"
    local = Project(tmp_path / "local", methods=["ibm", "pde"])
    local.run()
    project.assert_same_results(local)


def test_rounds_give_a_local_runs_results(commands, tmp_path):
    commands(qsub=QSUB, qstat=QSTAT)
    doubling = {"from": 4, "to": 8, "precision": {"cells": 1e-6}}
    project, local = (
        Project(folder, methods=["ibm"], realisations=doubling)
        for folder in (tmp_path, tmp_path / "local")
    )
    done = cellpop(tmp_path, "run", "study.yaml", *ON_PBS, "--latency-wait", "1")
    assert done.returncode == 0, done.stderr
    assert set(project.table("runs").realisations) == {8}
    local.run()
    project.assert_same_results(local)


def test_a_refused_job_stops_the_run_in_the_schedulers_words(commands, tmp_path):
    commands(qsub="echo x >> tries; echo 'qsub: Unknown queue' >&2; exit 170")
    Project(tmp_path, methods=["ibm"])
    done = cellpop(tmp_path, "run", "study.yaml", *ON_PBS)
    assert done.returncode == 1
    assert "qsub: Unknown queue" in done.stderr
    assert "a job was not accepted" in done.stderr.splitlines()[-1]
    assert Path("tries").read_text() == "x\n"


@pytest.mark.parametrize("name", ["a,b", "Ann's", "$HOME", "5%"])
def test_a_name_that_would_break_on_a_node_is_refused_before_any_job(commands, tmp_path, name):
    commands(qsub="touch tried")
    Project(tmp_path).study.rename(f"{name}.yaml")
    done = cellpop(tmp_path, "run", f"{name}.yaml", *ON_PBS)
    assert f"error: {name}.yaml: Snakemake cannot pass the character" in done.stderr
    assert "Traceback" not in done.stderr
    assert not Path("tried").exists()
    assert cellpop(tmp_path, "run", f"{name}.yaml", "--dry-run").returncode == 0


@pytest.mark.parametrize(
    ("state", "output", "words"),
    [
        ("NODE_FAIL", "", "NODE_FAIL"),
        (
            "TIMEOUT",
            "slurmstepd-n1: error: *** JOB 5 ON n1 CANCELLED AT 10:00 DUE TO TIME LIMIT ***",
            "TIMEOUT; JOB 5 ON n1 CANCELLED AT 10:00 DUE TO TIME LIMIT",
        ),
        (
            "OUT_OF_MEMORY",
            "slurmstepd: error: Other\nslurmstepd: error: Detected 1 oom-kill event(s).",
            "OUT_OF_MEMORY; Detected 1 oom-kill event(s).",
        ),
    ],
)
def test_slurms_reasons(state, output, words):
    message = f"SLURM-job '5' failed, SLURM status is: '{state}'. Reason: Unknown."
    assert slurm.failure(message, "5", output) == f"SLURM job 5: {words}"


def test_sbatch_is_asked_about_an_account_that_the_plugin_refuses(commands):
    commands(sbatch=prints("allocation failure: Invalid account", 1))
    message = "Job submission failed with exception: The given account x appears to be invalid."
    assert slurm.refusal(message).startswith("sbatch: allocation failure: Invalid account. The")


def test_after_a_node_fails_only_the_users_own_nodes_stay_excluded(commands):
    commands(scancel='echo "$@" > cancelled')
    workflow = SimpleNamespace(executor_settings=SimpleNamespace(exclude_failed_nodes="a, b"))
    executor = SimpleNamespace(workflow=workflow, _failed_nodes={"a", "b", "None assigned"})
    slurm.prepare_retry_after_node_failure("5", executor)
    assert executor._failed_nodes == {"a", "b"}
    assert Path("cancelled").read_text() == "5\n"


def test_jobs_that_slurm_has_requeued_are_counted(commands):
    commands(sacct=prints("4|NODE_FAIL|n1\n4|COMPLETED|n2\n5|NODE_FAIL|n1\n6|TIMEOUT|n2"))
    assert slurm.requeued("run", "now", {"5"}) == ["SLURM ran 1 job again, after NODE_FAIL on n1"]
