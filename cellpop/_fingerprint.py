"""Hashes of the package's own source, since neither Snakemake nor numba notices edits to it."""

import ast
import hashlib
import json
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

_PACKAGE = Path(__file__).parent
# For each kind of run: the hash of its source as released, and the edition of its numbers.
EDITIONS = _PACKAGE / "_editions.json"
# The edition of the code that decides how far a PDE is refined. Its solutions have the PDE's.
REFINEMENT = "refinement"
# Whole packages are hashed, so that a new file counts without being listed.
_MODEL = ("_expressions", "_geometry", "_model", "_analysis")
KERNELS = ("_simd", "_solvers")
# Parts of `_solvers` that only some kinds of run use. Any other part counts for every kind.
_ONLY_FOR = {
    "step_selection": ("step_check",),
    "lattice": ("ibm", "mean_field", "step_check", "particles"),
    "sampling": ("ibm", "mean_field", "step_check", "particles"),
    "gillespie": ("ibm",),
    "particles": ("particles",),
    "pde": ("pde",),
}
# The packages behind a fit, and those behind a study's tables.
FITTING = (*_MODEL, *KERNELS, "_config", "_data", "_study", "_refinement", "_measure", "_fitting")
NUMERICS = (
    *(*FITTING, "_storage", "_theory", "_sweeps"),
    *("_workflow/planning", "_workflow/jobs"),
)
_NOT_CODE = ("annotation", "returns", "type_comment", "kind", "ctx")


def _hash(files: list[Path]) -> str:
    total = hashlib.sha256()
    for file in sorted(files):
        total.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()[:20]


def _meaning(node: Any) -> Any:
    """Return a syntax tree as nested lists, without docstrings and annotations.

    The result is the same in every version of Python.
    """
    if isinstance(node, list):
        return [
            _meaning(child)
            for child in node
            if not (isinstance(child, ast.Expr) and isinstance(child.value, ast.Constant))
        ]
    if not isinstance(node, ast.AST):
        return node
    parts = [(k, v) for k, v in ast.iter_fields(node) if k not in _NOT_CODE and v not in (None, [])]
    return type(node).__name__, [(name, _meaning(part)) for name, part in parts]


@cache
def _code_in(file: Path) -> bytes:
    return ascii(_meaning(ast.parse(file.read_bytes()))).encode()


@cache
def solver_source(kind: str) -> str:
    """Return a hash of the code behind a kind of run, without comments, docstrings or layout."""
    packages = (*_MODEL, *(("_refinement",) if kind == REFINEMENT else KERNELS))
    files = [
        file
        for package in packages
        for file in sorted((_PACKAGE / package).rglob("*.py"))
        if all(
            kind in _ONLY_FOR.get(part, [kind])
            for part in file.relative_to(_PACKAGE).with_suffix("").parts
        )
    ]
    return hashlib.sha256(b"".join(map(_code_in, files))).hexdigest()[:20]


@cache
def solver_code(kind: str) -> str:
    """Return the solver's edition, which goes into the names of its runs.

    Releases share an edition for as long as their numbers are the same. Source that no release has
    vouched for, such as a user's own edit, goes by its own hash.
    """
    released = json.loads(EDITIONS.read_text("utf-8"))[kind]
    return (
        str(released["edition"])
        if released["source"] == solver_source(kind)
        else solver_source(kind)
    )


@cache
def package_code(*folders: str) -> str:
    """Return a hash of the text of the top-level modules and of all source in `folders`."""
    files = [file for folder in folders for file in (_PACKAGE / folder).rglob("*.*")]
    return _hash(
        [f for f in (*files, *_PACKAGE.glob("*.py")) if f.suffix in (".py", ".html", ".css")]
    )


@cache
def kernel_folders() -> list[Path]:
    """Return the folders in which this version of the compiled kernels may be cached.

    They are the user's cache and then the project's, and never inside the package.
    """
    version = _hash([f for part in KERNELS for f in (_PACKAGE / part).rglob("*.py")])
    chosen = os.environ.get("CELLPOP_CACHE_DIR") or user_cache_path("cellpop")
    return [Path(root, version).absolute() for root in (chosen, ".snakemake/kernels")]


@cache
def kernel_folder() -> Path:
    """Return the first of `kernel_folders` that can be written to, creating it if need be."""
    for folder in kernel_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return Path(tempfile.mkdtemp(prefix="cellpop-"))
