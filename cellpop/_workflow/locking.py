"""Keep each study's folder to one workflow at a time, counting the jobs that outlive a killed one.

`flock` alone is not enough: some cluster file systems lack it or keep it to one host, and it says
nothing of jobs on other nodes. So each workflow also has a folder, named by a token that its jobs
inherit. It lists the locked studies, and holds a lease for the owner and for each running job.

A successor revokes a dead owner's lease, so that its queued jobs do nothing, and then waits for the
running ones. Each side writes before it reads, so at least one of them sees the other.
"""

import errno
import fcntl
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from cellpop._errors import CellpopError
from cellpop._formatting import counted, listed
from cellpop._workflow.leases import EXPIRY_SECONDS, Lease, hold, leases_in

TOKEN = "CELLPOP_LOCK"  # the environment variable
_LOCKS = ".work/locks"
_OWNER, _JOB = "owner", "job"
# In a workflow's folder, these hold an empty file for each of its own studies, and for each study
# of the workflows that overlapped with it in time.
_OWN, _CONCURRENT = "studies", "concurrent"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def new_token() -> str:
    """Return a name for this process's lock that no other workflow has."""
    return f"{os.getpid()}-{secrets.token_hex(6)}"


def _names(folder: Path) -> set[str]:
    try:
        return set(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return set()


def _add(folder: Path, names: Iterable[str]) -> None:
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).touch()


def _workflows(results: Path) -> list[Path]:
    return [results / _LOCKS / token for token in sorted(_names(results / _LOCKS))]


def _live(folder: Path) -> list[Lease]:
    return [lease for lease in leases_in(folder) if lease.is_live]


def _has_owner(leases: list[Lease]) -> bool:
    return any(lease.role == _OWNER for lease in leases)


def _describe(leases: list[Lease]) -> str:
    """Return a phrase for the holders of these live leases."""
    if owner := next((lease for lease in leases if lease.role == _OWNER), None):
        return f"process {owner.pid} on {owner.host}"
    return f"jobs of a killed run, on {listed(sorted({lease.host for lease in leases}))}"


def at_work(results: Path, study: str) -> str:
    """Return a phrase for whoever is working on a study, or "" if none is. Nothing is written."""
    folders = (folder for folder in _workflows(results) if study in _names(folder / _OWN))
    leases = [lease for folder in folders for lease in _live(folder)]
    return _describe(leases) if leases else ""


class Lock(ExitStack):
    """A workflow's exclusive use of some studies' folders in `results`, until it is closed.

    Unlike Snakemake's own lock, it dies with its process, so a killed run just resumes.
    """

    def __init__(self, results: Path, token: str) -> None:
        super().__init__()
        self.results, self.token, self.folder = results, token, results / _LOCKS / token
        self._studies: set[str] = set()

    def take(self, studies: Iterable[str], *, wait: bool = True) -> None:
        """Add these studies to the lock, or raise `CellpopError` if another workflow has one.

        Running jobs of a killed workflow are waited for, or without `wait` are an error too.
        """
        if not (new := set(studies) - self._studies):
            return
        try:
            for name in sorted(new):
                self._flock(name)
            if not self._studies:
                self.folder.mkdir(parents=True, exist_ok=True)
                self.callback(_remove_if_idle, self.folder.absolute())
                self.callback(hold(self.folder, _OWNER))
            self._studies |= new
            _add(self.folder / _OWN, new)
            for other in _workflows(self.results):
                if shared := other != self.folder and new & _names(other / _OWN):
                    self._succeed(other, min(shared), wait)
                elif other != self.folder and _has_owner(_live(other)):
                    self._introduce(other)
        except OSError as error:
            place = error.filename or self.results
            raise CellpopError(f"{place}: cannot be written: {error.strerror}") from None

    def _busy(self, study: str) -> CellpopError:
        holder = at_work(self.results, study)
        return CellpopError(
            f"{self.results / study}: another run is working on this study"
            + (f" ({holder})" if holder else "")
        )

    def _flock(self, study: str) -> None:
        path = self.results / study / "work" / "lock"
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            fcntl.flock(self.enter_context(path.open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.2)  # for a holder that has only just started to take its lease
            raise self._busy(study) from None
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise

    def _succeed(self, other: Path, study: str, wait: bool) -> None:
        """Take a study over from the workflow whose folder is `other`, if its owner is dead."""
        if not _has_owner(_live(other)) and (wait or not _live(other)):
            for lease in leases_in(other):
                if lease.role == _OWNER:
                    lease.path.unlink(missing_ok=True)
            if wait:
                _wait_for_jobs(other)
        if _live(other):
            self.close()  # so that the message names the other alone
            raise self._busy(study)
        shutil.rmtree(other, ignore_errors=True)

    def _introduce(self, other: Path) -> None:
        """Record that this workflow and the one whose folder is `other` overlap in time."""
        _add(self.folder / _CONCURRENT, _names(other / _OWN) | _names(other / _CONCURRENT))
        with suppress(OSError):  # it has just ended
            _add(other / _CONCURRENT, self._studies)


def _remove_if_idle(folder: Path) -> None:
    if not _live(folder):
        shutil.rmtree(folder, ignore_errors=True)


def _wait_for_jobs(folder: Path) -> None:
    if leases := _live(folder):
        print(
            f"waiting for {_describe(leases)}, whose runs will be kept; a job that is cancelled "
            f"is given up within {counted(EXPIRY_SECONDS // 60, 'minute')}",
            file=sys.stderr,
            flush=True,
        )
    while _live(folder):
        time.sleep(0.5)


def join(results: Path) -> Callable[[], None]:
    """Take a lease as a job of the workflow in `TOKEN`, and return the function that gives it up.

    Raises `CellpopError` if that workflow has ended, or has a successor. With no token, as when a
    job is run by hand, nothing is checked.
    """
    if not (token := os.environ.get(TOKEN)):
        return lambda: None
    folder = results / _LOCKS / token
    try:
        give_up = hold(folder, _JOB)
        if _has_owner(leases_in(folder)):
            return give_up
        give_up()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise CellpopError(f"{folder}: cannot be written: {error.strerror}") from None
    raise CellpopError("the run that submitted this job has ended, so the job has nothing to do")


def concurrent_studies(results: Path) -> list[str]:
    """Return the studies of the workflows that have overlapped with this job's, in `results`."""
    token = os.environ.get(TOKEN)
    return sorted(_names(results / _LOCKS / token / _CONCURRENT)) if token else []
