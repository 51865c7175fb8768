"""Compare stochastic and continuum models of growing cell populations.

The names in `__all__` are the whole public interface. They load on first use, because
the Snakefile imports this package and must not pay for numba or xarray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cellpop import _released_names  # noqa: F401
from cellpop._errors import CellpopError, CellpopWarning
from cellpop._resources import WORKFLOW
from cellpop._version import __version__

if TYPE_CHECKING:
    from cellpop._api.results import open_results
    from cellpop._api.run import run
    from cellpop._solvers.simulate import simulate
    from cellpop._storage.run_files import open_runs
    from cellpop._study.study import load_study
    from cellpop._theory.travelling_wave import travelling_wave

__all__ = [
    "WORKFLOW",
    "CellpopError",
    "CellpopWarning",
    "__version__",
    "load_study",
    "open_results",
    "open_runs",
    "run",
    "simulate",
    "travelling_wave",
]

_HOMES = {
    "load_study": "_study.study",
    "simulate": "_solvers.simulate",
    "travelling_wave": "_theory.travelling_wave",
    "run": "_api.run",
    "open_results": "_api.results",
    "open_runs": "_storage.run_files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cellpop' has no attribute {name!r}")
    return getattr(import_module(f"cellpop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
