"""A run's progress: a bar on a terminal, and a plain line now and then anywhere else."""

import sys
import threading
import time

from cellpop._formatting import duration
from cellpop._workflow.terminal.estimate import WorkEstimate

_REFRESH_SECONDS = 0.25
_FIRST_LINE_SECONDS = 10.0


class Display:
    """Shows a run's progress on standard error, from a background thread, until `stop`."""

    def __init__(self, work: WorkEstimate) -> None:
        self.work, self.began, self.bar = work, time.monotonic(), None
        self.next_line = _FIRST_LINE_SECONDS
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn

            columns = BarColumn(), TaskProgressColumn(), "{task.description}"
            console = Console(stderr=True)
            self.bar = Progress(*columns, console=console, transient=True, auto_refresh=False)
            self.task = self.bar.add_task("", total=1)
            self.bar.start()
        else:
            self.say(f"running {work.jobs} jobs, {self._time_left(work.status()[1])}")
        self.stopping = threading.Event()
        self.ticker = threading.Thread(target=self._tick, daemon=True)
        self.ticker.start()

    def _time_left(self, seconds: float) -> str:
        return f"about {duration(max(seconds, 1), seconds + self.work.most_later())} left"

    def _tick(self) -> None:
        while not self.stopping.wait(_REFRESH_SECONDS):
            (share, left), elapsed = self.work.status(), time.monotonic() - self.began
            if self.bar:
                self.bar.update(
                    self.task, completed=share, description=self._time_left(left), refresh=True
                )
            elif elapsed >= self.next_line:
                # Rarer as the run goes on, so that a day's log stays short.
                self.next_line = elapsed + max(_FIRST_LINE_SECONDS, min(elapsed / 2, 3600))
                self.say(f"{share:.0%} done, {self._time_left(left)}")

    def say(self, text: str) -> None:
        """Print a line without disturbing the progress bar."""
        if self.bar:
            self.bar.console.print(text, markup=False, highlight=False, soft_wrap=True)
        else:
            print(text, file=sys.stderr, flush=True)

    def stop(self) -> None:
        """End the display, and print how many jobs were done in how long."""
        self.stopping.set()
        self.ticker.join()
        if self.bar:
            self.bar.stop()
        took = duration(time.monotonic() - self.began)
        print(f"{self.work.finished} of {self.work.jobs} jobs done in {took}", file=sys.stderr)
