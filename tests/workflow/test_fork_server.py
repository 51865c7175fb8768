"""Jobs that are started by the fork server behave as if they had started by themselves."""

import os
import subprocess
import sys
import time

import psutil
import pytest

from cellpop._workflow.jobs import fork_server


@pytest.fixture
def served(monkeypatch):
    monkeypatch.delenv(fork_server.ADDRESS, raising=False)
    fork_server.start()
    process = psutil.Process(int(os.environ[fork_server.ADDRESS].split()[1]))
    yield process
    fork_server.stop()
    assert not process.is_running()


def start_a_job_that_waits(folder, served):
    """Its log is a pipe, which blocks until somebody reads it."""
    os.mkfifo(folder / "log")
    command = [sys.executable, "-m", "cellpop._workflow.jobs", "results", "log", "verdict"]
    rule = subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)
    while not any(child.cwd() == str(folder) for child in served.children()):
        assert rule.poll() is None
        time.sleep(0.02)
    time.sleep(0.2)
    return rule, served.children()[0]


def test_a_job_ends_when_its_rule_is_killed(tmp_path, served):
    rule, job = start_a_job_that_waits(tmp_path, served)
    with rule:
        rule.kill()
    assert not psutil.wait_procs([job], timeout=30)[1]


def test_a_killed_job_fails_its_rule(tmp_path, served):
    rule, job = start_a_job_that_waits(tmp_path, served)
    job.kill()
    assert "the job was killed" in rule.communicate()[1]
    assert rule.returncode == 1


def test_a_job_runs_by_itself_if_the_fork_server_has_gone(tmp_path):
    command = [sys.executable, "-m", "cellpop._workflow.jobs", "results", "log", "verdict"]
    environment = os.environ | {fork_server.ADDRESS: f"1 1 {tmp_path / 'none'}"}
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "log").exists()
