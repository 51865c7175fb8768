"""The runs that a point needs: the study's methods, and those that measure their errors."""

from dataclasses import replace

from cellpop._config.schema import TOLERANCE
from cellpop._methods import IBM, METHODS, PDE, USUAL, any_fixed_step, method_of
from cellpop._model.model import Model
from cellpop._model.terms import are_coupled
from cellpop._storage.run_folders import folder_name
from cellpop._study.model_builder import reference_factor
from cellpop._study.study import Study

# The mean field as its step tends to 0, the PDE with much shorter steps, and the PDE as its boxes
# tend to 0. They are kept under checks/, and one that fails does not fail the workflow.
CHECKS = ("step_check", "pde_check", "pde_limit")
_AIM = 0.1  # of the answer's tolerance: the error that the PDE is refined to


def roles(study: Study) -> list[str]:
    spec = study.spec
    wanted: list[str] = [method for method in METHODS if method in spec.methods]
    everything = set(USUAL) <= set(wanted)
    refined = {IBM.name, PDE.name} <= set(wanted) and reference_factor(spec) > 1
    if everything or (spec.time.step is None and any_fixed_step(wanted)):
        wanted.append("step_check")
    if refined:
        wanted += ["pde_reference", *["pde_reference_cells"] * (spec.pde.start == "exact")]
    # Coupled laws can oscillate, and the PDE's errors then add up for as long as it runs.
    coupled = are_coupled(spec.populations, list(spec.fields))
    checked = PDE.name in wanted and spec.pde.reference != 1
    wanted += ["pde_check"] * (everything or refined or (checked and coupled))
    return wanted + ["pde_limit"] * checked


def model_for(role: str, model: Model, step: float, study: Study) -> Model:
    """`model` has the first guess at the step, which is where its check starts."""
    if role in METHODS and METHODS[role].fixed_step:
        return model if step == model.step else model.with_numerics(step=step)
    if role in (PDE.name, "step_check"):
        return model
    if role == "pde_check":
        return model.with_tight_pde()
    pde = replace(model.pde, tolerance=min(model.pde.tolerance, TOLERANCE))
    if role == "pde_limit":
        aim, reference = _AIM * study.spec.report.tolerance, reference_factor(study.spec)
        return model.with_numerics(pde=replace(pde, aim=aim, reference=reference))
    start = "cells" if role == "pde_reference_cells" else pde.start
    refine = pde.refine * reference_factor(study.spec)
    return model.with_numerics(pde=replace(pde, refine=refine, start=start))


def folder_for(role: str, model: Model) -> str:
    """Of the role's own model."""
    kind = role if role == "step_check" else method_of(role).name
    return f"{'checks' if role in CHECKS else 'runs'}/{folder_name(model, kind)}"


def kernel_for(role: str, model: Model) -> str:
    """The compiled code that runs it."""
    return model.kernel(method_of(role))
