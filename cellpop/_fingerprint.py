"""Hashes of the package's own source, since neither Snakemake nor numba notices edits to it."""

import hashlib
import os
import tempfile
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

_PACKAGE = Path(__file__).parent
# Solver files that only some methods use. Any other solver file counts for every method.
_ONLY_FOR = {"lattice": ("ibm", "mean_field"), "pde": ("pde",), "wave": ()}


def _hash(files: list[Path]) -> str:
    total = hashlib.sha256()
    for file in sorted(files):
        total.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()[:20]


@cache
def solver_code(method: str) -> str:
    """Changes with any code that turns a resolved model into this method's numbers."""
    solvers = _PACKAGE / "_solvers"
    files = [
        file
        for file in solvers.rglob("*.py")
        if method in _ONLY_FOR.get(file.relative_to(solvers).parts[0].removesuffix(".py"), method)
    ]
    shared = ("_input/formula.py", "_model/grid.py", "_model/model.py")
    return _hash(files + [_PACKAGE / name for name in shared])


@cache
def package_code(*folders: str) -> str:
    """Changes with the top-level modules and with anything in `folders`."""
    files = [file for folder in folders for file in (_PACKAGE / folder).rglob("*.*")]
    return _hash([f for f in (*files, *_PACKAGE.glob("*.py")) if f.suffix in (".py", ".html")])


@cache
def kernel_folder() -> Path:
    """Where this version of the kernels is kept compiled: never inside the package."""
    version = _hash(list((_PACKAGE / "_solvers").rglob("*.py")))
    chosen = os.environ.get("CELLPOP_CACHE_DIR")
    for root in (
        Path(chosen) if chosen else user_cache_path("cellpop"),
        Path(".snakemake/kernels"),
    ):
        folder = root.absolute() / version
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return Path(tempfile.mkdtemp(prefix="cellpop-"))
