"""Private names that earlier releases wrote into users' own files, and that must keep working.

`cellpop init` once wrote Snakefiles that import `cellpop._shipped_files.WORKFLOW`,
`cellpop._jobs.worker` and `cellpop._running.snakemake_command`, and the manual showed the first.
The `cellpop` command of an editable install still calls `cellpop._cli.main` after a `git pull`.
This module stands in for all four. Nothing in cellpop may import them.
"""

import sys
from importlib import import_module
from typing import Any

from cellpop._resources import WORKFLOW as WORKFLOW

_MOVED = {"snakemake_command": "cellpop._api.run", "main": "cellpop._api.cli"}

for _module in ("_shipped_files", "_jobs", "_running", "_cli"):
    sys.modules[f"cellpop.{_module}"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name == "worker":
        return import_module("cellpop._workflow.jobs.fork_server")
    if name in _MOVED:
        return getattr(import_module(_MOVED[name]), name)
    raise AttributeError(name)
