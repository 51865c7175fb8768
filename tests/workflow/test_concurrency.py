"""Several workflows at once in one folder, and workflows that are stopped."""

import errno
import fcntl
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from pathlib import Path

import psutil
import pytest
from project import COMMAND, SWEEP, Project, cellpop
from support import BASE, write_study

import cellpop as library
from cellpop._storage.atomic import exclusively
from cellpop._workflow import locking
from cellpop._workflow.leases import EXPIRY_SECONDS
from cellpop._workflow.planning.files import INDEX_LOCK


def until(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.02)


def test_two_calls_at_once_get_their_own_numbers_or_a_refusal(tmp_path):
    def run(rate):
        time.sleep(0.7 * (rate - 1))
        try:
            return library.run(BASE | SWEEP | {"sweep": {"rate": [rate]}}, cores=1)
        except library.CellpopError as error:
            return str(error)

    with chdir(tmp_path), ThreadPoolExecutor() as pool:
        first, second = pool.map(run, (1, 2))
        assert set(first.speeds["rate"]) == {1}
        assert f"another run is working on this study (process {os.getpid()} on " in second
        assert set(run(2).speeds["rate"]) == {2}
    assert not list(tmp_path.glob("results/.work/locks/*"))


def test_the_report_has_both_of_two_studies_that_ran_at_once(tmp_path):
    for name in ("first", "second"):
        write_study(tmp_path, name, title=f"The {name} study")
    with ThreadPoolExecutor() as pool:
        for done in pool.map(lambda n: cellpop(tmp_path, "run", n), ("first.yaml", "second.yaml")):
            assert done.returncode == 0, done.stderr
    report = (tmp_path / "results/index.html").read_text("utf-8")
    assert "The first study" in report
    assert "The second study" in report

    # A workflow that is about to write the report must leave it for any other that looks for it.
    log = tmp_path / "logs/index.log"
    log.unlink()
    with exclusively(tmp_path / "results" / INDEX_LOCK):
        alone = subprocess.Popen([*COMMAND, "run", "first.yaml"], cwd=tmp_path)
        until(log.exists, alone)
        meanwhile = list(tmp_path.glob("results/index.html"))
    assert alone.wait() == 0
    assert meanwhile
    assert "The second study" not in meanwhile[0].read_text("utf-8")


@pytest.fixture
def no_flock(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_study_is_locked_on_a_file_system_without_flock(tmp_path, no_flock):
    with locking.Lock(tmp_path, "a") as first:
        first.take(["one"])
        with locking.Lock(tmp_path, "b") as second:
            second.take(["two"])
            with pytest.raises(library.CellpopError, match="one: another run is working"):
                second.take(["one"])
        assert locking.at_work(tmp_path, "one")
    with locking.Lock(tmp_path, "c") as third:
        third.take(["one", "two"])


def left_behind(results, *leases):
    folder = results / ".work/locks/old"
    (folder / "studies").mkdir(parents=True)
    for name in ("studies/study", *leases):
        (folder / name).touch()
    return folder


def test_an_owner_on_another_host_holds_its_study_until_its_lease_expires(tmp_path):
    lease = left_behind(tmp_path, "owner-1@elsewhere") / "owner-1@elsewhere"
    with pytest.raises(library.CellpopError, match="process 1 on elsewhere"):
        locking.Lock(tmp_path, "new").take(["study"])
    os.utime(lease, (0, time.time() - EXPIRY_SECONDS - 1))
    with locking.Lock(tmp_path, "new") as lock:
        lock.take(["study"])
    assert not lease.parent.exists()


def test_a_successor_turns_queued_jobs_away_and_waits_for_running_ones(tmp_path, monkeypatch):
    dead = subprocess.Popen(["true"])
    dead.wait()
    old = left_behind(tmp_path, f"owner-{dead.pid}@{socket.gethostname()}", "job-7@node")
    monkeypatch.setenv(locking.TOKEN, "old")
    with pytest.raises(library.CellpopError, match="jobs of a killed run, on node"):
        locking.Lock(tmp_path, "clean").take(["study"], wait=False)
    locking.join(tmp_path)()  # with no successor, they go on
    with locking.Lock(tmp_path, "new") as lock:
        successor = threading.Thread(target=lock.take, args=[["study"]], daemon=True)
        successor.start()
        while list(old.glob("owner-*")):
            time.sleep(0.01)
        with pytest.raises(library.CellpopError, match="has ended"):
            locking.join(tmp_path)
        successor.join(1)
        assert successor.is_alive()
        (old / "job-7@node").unlink()
        successor.join(30)
        assert not successor.is_alive()


def test_a_job_that_outlives_its_workflow_cannot_overwrite_the_next_ones_tables(tmp_path):
    project = Project(tmp_path / "project")
    project.environment["CELLPOP_FORK"] = "0"  # a fork server would end the job
    command = project.command("results/study/summary.nc")
    options = {"cwd": project.folder, "env": project.environment, "stderr": subprocess.PIPE}

    def tables():
        for lease in project.folder.glob("results/.work/locks/*/job-*"):
            pid = int(lease.name.partition("@")[0].removeprefix("job-"))
            if (project.folder / "logs/study/tables.log").exists():
                found.append(psutil.Process(pid))
        return found

    with subprocess.Popen(command, **options) as first:
        found = []
        until(tables, first)
        found[0].suspend()
        first.kill()
    project.write(seed=8)
    command = project.command("results/study/summary.nc", "results/study/profiles.nc")
    with subprocess.Popen(command, **options, text=True) as second:
        try:
            assert any("waiting for jobs of a killed run" in line for line in second.stderr)
        finally:
            found[0].resume()
        output = second.stderr.read()
    assert second.returncode == 0, output
    fresh = Project(tmp_path / "fresh", seed=8)
    fresh.tabulate()
    project.assert_same_results(fresh)


CALLER = [sys.executable, "-c", "import cellpop; cellpop.run('study.yaml')"]


@pytest.mark.parametrize(
    ("command", "number"),
    [
        ([*COMMAND, "run", "study.yaml"], signal.SIGTERM),
        ([*COMMAND, "run", "study.yaml"], signal.SIGINT),
        (CALLER, signal.SIGINT),
        (CALLER, signal.SIGTERM),
    ],
)
def test_a_signal_to_one_process_stops_all_and_says_how_to_go_on(tmp_path, command, number):
    write_study(tmp_path, realisations=1_000_000, methods=["ibm"], time={"save": [200]})
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        until(lambda: list(tmp_path.glob("logs/study/*/ibm-*.log")), process)
        time.sleep(1)
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        output = process.communicate(timeout=60)[1]
    assert process.returncode
    assert "the same command goes on from here" in output
    assert not list(tmp_path.glob("results/study/work/*/ibm-*.done"))
    alive = psutil.wait_procs(family, timeout=10)[1]
    assert not [member for member in alive if member.status() != psutil.STATUS_ZOMBIE]
    assert not locking.at_work(Path(tmp_path, "results"), "study")
