"""Keeps each kind of run tied to its numbers. `make editions` runs this after a solver's edit.

The probes are the studies in tests/probes. Their results are stored there under the edition that
cellpop/_editions.json names, and users' runs are recomputed exactly when that edition changes.
"""

import json
from pathlib import Path

import numpy as np

import cellpop
from cellpop._analysis.cost import CostEstimator
from cellpop._analysis.ranges import ModelRanges
from cellpop._fingerprint import EDITIONS, REFINEMENT, solver_source
from cellpop._refinement.convergence import converge
from cellpop._refinement.grids import grids, least_refine
from cellpop._solvers.lattice.step_selection import verify_step
from cellpop._solvers.simulate import Solver
from cellpop._workflow.planning.run_roles import model_for

PROBES = Path(__file__).with_name("probes")
# The PDE's steps follow from powers, whose last digit is the C library's.
ROUNDING = {"ibm": 1e-13, "mean_field": 1e-12, "pde": 1e-9, "step_check": 1e-11, "particles": 1e-9}
ROUNDING[REFINEMENT] = 1e-4
REFINED = ("smooth", "fields", "tail")  # the probes that are quick to refine
# At a sharp front, a change in the last digit changes which steps are accepted, and so the result
# by about the PDE's tolerance. Processors with and without AVX-512 differ by 2.4e-5 here.
SENSITIVE = {("pde", "paper"): 1e-4}


def editions():
    return json.loads(EDITIONS.read_text())


def stored_file(kind, edition):
    return PROBES / f"{kind}-{edition}.npz"


def refinement(model):
    """The grids that are solved until the PDE converges, and what is found of their errors."""
    estimator = CostEstimator(ModelRanges(model))
    finer = (grid for grid, _ in grids(model, estimator))
    least = least_refine(model, estimator)
    _, found = converge(finer, lambda grid: Solver(grid, "pde").run(0, 0), model.pde.aim, least)
    # Rounded, as the PDE's own last digits have their own edition.
    errors = [float(f"{min(error, 1):.2g}") for error in found.errors.values()]
    return np.array([*found.refines, *errors, found.capped, bool(found.reason)])


def run_probes(kind):
    found = {}
    for path in sorted(PROBES.glob("*.yaml")):
        study = cellpop.load_study(path)
        model = study.model().canonical()
        if kind == "particles" and "particles" not in study.spec.methods:
            continue
        if kind == REFINEMENT:
            if path.stem in REFINED:
                found[path.stem] = refinement(model_for("pde_limit", model, model.step, study))
        elif kind == "step_check":
            verdict = verify_step(model)
            found[path.stem] = np.append(verdict.trial.limit, verdict.trial.step)
        else:
            found[path.stem] = Solver(model, kind).run(model.seed, 3)
    return found


def changed(kind, found):
    """The stored probes that now come out differently."""
    with np.load(stored_file(kind, editions()[kind]["edition"])) as stored:
        return [
            name
            for name, old in stored.items()
            if old.shape != found[name].shape
            or np.abs(found[name] - old).max()
            > SENSITIVE.get((kind, name), ROUNDING[kind]) * np.abs(old).max()
        ]


def vouch():
    released = editions()
    for kind, entry in released.items():
        found = run_probes(kind)
        old = stored_file(kind, entry["edition"])
        if moved := changed(kind, found):
            old.unlink()
            entry["edition"] = str(int(entry["edition"]) + 1 if entry["edition"].isdigit() else 2)
            print(f"{kind}: new numbers ({', '.join(moved)}), so all its runs will be recomputed;")
            print("  say in CHANGELOG.md whose results were affected")
        else:
            print(f"{kind}: the same numbers, so its runs are kept", flush=True)
            with np.load(old) as stored:
                found |= stored
        path = stored_file(kind, entry["edition"])
        if moved or set(found) != set(np.load(path).files):
            np.savez_compressed(path, **found)
        entry["source"] = solver_source(kind)
    EDITIONS.write_text(json.dumps(released, indent=2) + "\n")


if __name__ == "__main__":
    vouch()
