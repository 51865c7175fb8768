"""A fork server, which starts local jobs from a process that has already made their imports.

Importing numba, xarray and Matplotlib takes longer than most jobs of a small study. So one server
runs beside Snakemake, imports them once and forks for each job. The rule's own process hands over
its arguments, folder, environment and output, and waits for the exit status. Without a server, as
on a cluster node or on macOS, it does the job itself.

This module imports nothing heavy, since every job loads it.
"""

import gc
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from cellpop._forking import may_fork

ADDRESS = "CELLPOP_WORKER"  # the environment variable with "<owner's pid> <server's pid> <socket>"
_REAP_SECONDS = 0.2
_started: list["subprocess.Popen[bytes]"] = []


def start() -> None:
    """Start a fork server for this process, unless it has one, and put its address in `ADDRESS`.

    That is an environment variable, which stays unset if the server cannot or may not start. The
    server outlives an exec of this process, but ends when the process does, even if it is killed.
    """
    if os.environ.get(ADDRESS, "").startswith(f"{os.getpid()} "):
        return
    os.environ.pop(ADDRESS, None)
    if not may_fork():
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        path = os.path.join(tempfile.mkdtemp(prefix="cellpop-"), "socket")
        listener.bind(path)
        listener.listen(1024)
        lifeline, held = os.pipe()
        os.set_inheritable(held, True)
        process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "cellpop._workflow.jobs",
                "--serve",
                str(listener.fileno()),
            ],
            stdin=lifeline,
            stdout=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )
        os.close(lifeline)
        _started.append(process)
        os.environ[ADDRESS] = f"{os.getpid()} {process.pid} {path}"


def stop() -> None:
    """End the fork server and wait for it, so that its jobs' processor time counts as ours."""
    if address := os.environ.pop(ADDRESS, None):
        server = int(address.split(" ")[1])
        with suppress(OSError):
            os.kill(server, signal.SIGTERM)
            os.waitpid(server, 0)


def hand_over(arguments: list[str], needs: int) -> int | None:
    """Run a job on the fork server and return its exit status, or None if no server takes it.

    `arguments` is the job's command line. It starts once the server has made the first `needs` of
    the `preparations` given to `serve`, which import modules. A killed job gives status 1.
    """
    if not (address := os.environ.get(ADDRESS)):
        return None
    with socket.socket(socket.AF_UNIX) as link:
        try:
            link.connect(address.split(" ", 2)[2])
            socket.send_fds(link, [b"j"], [1, 2])
            link.sendall(
                json.dumps([needs, arguments, os.getcwd(), dict(os.environ)]).encode() + b"\n"
            )
            started = link.recv(1)
        except OSError:
            return None
        if not started:
            return None
        status = link.recv(1)
    if not status:
        print("error: the job was killed; did it run out of memory?", file=sys.stderr)
    return status[0] if status else 1


def serve(
    descriptor: int, job: Callable[[list[str]], int], preparations: list[Callable[[], object]]
) -> None:
    """Listen on the socket `descriptor`, and fork to run `job` for each request. Never return.

    While idle, make the `preparations`, such as imports, in order. The process exits when its
    standard input closes, or on SIGTERM.
    """
    ahead = list(preparations)
    gc.disable()  # imports make little garbage, and looking for it slows them

    def prepare() -> None:
        with suppress(Exception):  # the job that needs it will say what is wrong
            ahead.pop(0)()
        gc.freeze()  # or each job's first collection would copy all the server's memory

    listener = socket.socket(fileno=descriptor)
    running: dict[int, socket.socket] = {}

    def leave(*_: object) -> None:
        for child in running:
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
        shutil.rmtree(os.path.dirname(listener.getsockname()), ignore_errors=True)
        os._exit(0)

    signal.signal(signal.SIGTERM, leave)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for Snakemake and the jobs
    abandoned: set[int] = set()
    while True:
        links = {link: child for child, link in running.items() if child not in abandoned}
        wait = 0 if ahead else _REAP_SECONDS if running else None
        ready, _, _ = select.select([sys.stdin, listener, *links], [], [], wait)
        if sys.stdin in ready:
            leave()
        for child in (links[link] for link in ready if link in links):
            # The rule's process has gone: the job is over, or Snakemake has cancelled it.
            os.kill(child, signal.SIGKILL)
            abandoned.add(child)
        for child in [child for child in running if os.waitpid(child, os.WNOHANG)[0]]:
            running.pop(child).close()
            abandoned.discard(child)
        if listener in ready:
            link, _ = listener.accept()
            # Read here, so that anything more on this link can only be its end.
            if not (request := _receive(link)):
                link.close()
                continue
            while len(preparations) - len(ahead) < request.needs:
                prepare()
            if not (child := os.fork()):
                for other in (listener, *running.values()):
                    other.close()
                _run_in_child(link, request, job)
            running[child] = link
            for output in request.outputs:
                os.close(output)
        elif ahead:
            prepare()


class _Request(NamedTuple):
    """A job as a rule's process hands it over, with the descriptors of its output and errors."""

    outputs: list[int]
    needs: int
    arguments: list[str]
    folder: str
    environment: dict[str, str]


def _receive(link: socket.socket) -> _Request | None:
    try:
        outputs = socket.recv_fds(link, 1, 2)[1]
        with link.makefile("rb") as stream:
            return _Request(outputs, *json.loads(stream.readline()))
    except (OSError, ValueError):
        return None


def _run_in_child(link: socket.socket, request: _Request, job: Callable[[list[str]], int]) -> None:
    """Run a request in the forked child, send its exit status over `link`, and exit."""
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for number, output in enumerate(request.outputs, 1):
            os.dup2(output, number)
        os.chdir(request.folder)
        os.environ.clear()
        os.environ.update(request.environment)
        gc.enable()
        link.sendall(b"s")
        status = job(request.arguments)
        sys.stdout.flush()
        sys.stderr.flush()
        link.sendall(bytes([status]))
    except BrokenPipeError:
        pass  # the rule's process has gone
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)
