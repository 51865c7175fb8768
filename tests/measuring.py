"""The tables of a study, without the cost of starting Snakemake."""

import itertools
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import cellpop
from cellpop._fitting.fit import best_fit
from cellpop._fitting.problem import Problem
from cellpop._measure.sweep_point import measure_point
from cellpop._methods import method_of, realisations_of
from cellpop._solvers.lattice.solver import as_densities
from cellpop._solvers.lattice.step_selection import verify_step
from cellpop._solvers.simulate import Solver, with_verified_step
from cellpop._storage.run_files import write_run
from cellpop._storage.run_folders import RunFolder
from cellpop._workflow.jobs.simulate import refine
from cellpop._workflow.planning.run_roles import folder_for, model_for, roles


def tables(study, folder, **point):
    """One point's tables, by the workflow's own measurements but in this process."""
    model, folders = study.ranges(point).model, {}
    step = with_verified_step(model)[0].step if "step_check" in roles(study) else model.step
    for role in roles(study):
        own = model_for(role, model, step, study).canonical()
        folders[role] = store = RunFolder(Path(folder, folder_for(role, own)))
        if role == "pde_limit":
            refine(Path(folder), store, own, 1, lambda _: None)
        elif role != "step_check":
            solver, count = Solver(own, method_of(role).name), study.spec.sample_sizes[-1]
            runs = [solver.realise(own.seed, i) for i in range(realisations_of(role, count))]
            saved, details = zip(*runs, strict=True)
            write_run(store, own, method_of(role).name, np.array(saved), 0, details)
        elif (limit := verify_step(own).limit) is not None:
            write_run(store, own, "mean_field", as_densities(limit, own)[None], 0)
        else:
            store.record_failure(0, "no limit")
    found = defaultdict(list)
    with np.errstate(divide="ignore", invalid="ignore"):
        for chunk in measure_point(
            study, replace(model, step=step), folders, study.condition_data(point).condition
        ):
            rows = list(itertools.product(*chunk.labels.values()))
            columns = {name: values.ravel() for name, values in chunk.values.items()}
            if "pde_warning" in columns:
                found["warnings"].append(pd.DataFrame({"warning": columns["pde_warning"]}))
            if "measure_warning" in columns:
                found["measure_errors"].append(pd.DataFrame(columns))
            if "may_hide_outcome" in columns:
                found["may_hide_outcome"].append(pd.DataFrame(columns))
            if chunk.table:
                found[chunk.table].append(
                    pd.DataFrame(rows, columns=list(chunk.labels)).assign(
                        **columns, **chunk.remarks
                    )
                )
    return {name: pd.concat(parts, ignore_index=True) for name, parts in found.items()}


def outputs(study, folder, method="pde"):
    """One method's rows of outputs.csv by their output, and all the tables of these keys."""
    found = tables(cellpop.load_study(study), folder)
    return found["outputs"].set_index(["method", "output"]).loc[method], found


def fit_point(study, point, progress=lambda text: None):
    """Fit the PDE at one point from the study's own start, as the workflow's last task does."""
    return best_fit(Problem(study, [point], "pde", progress))
