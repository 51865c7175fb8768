"""The roles of the runs that a sweep point needs.

A role is the purpose of a run at a point. Each of the study's methods is a role of that name. The
other roles measure those methods' numerical errors:

- `step_check`: verifies the time step, and gives the mean field's limit for short steps.
- `pde_reference`: the PDE on a grid `pde.reference` times finer.
- `pde_reference_cells`: the same from whole cells, if the PDE starts from the exact formula.
- `pde_check`: the PDE with much shorter time steps.
- `start_check`: the PDE from the exact formula, if it has whole cells by default and no IBM.
- `pde_limit`: the PDE on ever finer grids, until it converges. Measures are checked on the boxes of
  `pde_reference`, so where there is none, this also saves those of one of its grids.
"""

from dataclasses import replace

from cellpop._config.schema import TOLERANCE
from cellpop._methods import IBM, METHODS, PDE, USUAL, method_of
from cellpop._model.model import Model
from cellpop._storage.run_folders import folder_name
from cellpop._study.model_builder import reference_factor
from cellpop._study.stated_start import with_stated_start
from cellpop._study.study import Study

# These roles are kept under checks/, and one that fails does not fail the workflow.
CHECKS = ("step_check", "pde_check", "start_check", "pde_limit")
_AIM = 0.1  # of the answer's tolerance: the error that the PDE is refined to


def roles(study: Study) -> list[str]:
    """Return the roles that each of the study's points needs, with its methods first."""
    spec = study.spec
    wanted: list[str] = [method for method in METHODS if method in spec.methods]
    everything = set(USUAL) <= set(wanted)
    refined = {IBM.name, PDE.name} <= set(wanted) and reference_factor(spec) > 1
    if everything or (spec.time.step is None and study.uses_step):
        wanted.append("step_check")
    if refined:
        wanted.append("pde_reference")
        if spec.pde.start == "exact":
            wanted.append("pde_reference_cells")
    checked = PDE.name in wanted and spec.pde.reference != 1
    if everything or checked:
        wanted.append("pde_check")
    # Beside the IBM whole cells are the common start.
    if checked and "start" not in spec.pde.model_fields_set and IBM.name not in wanted:
        wanted.append("start_check")
    if checked:
        wanted.append("pde_limit")
    return wanted


def model_for(role: str, model: Model, step: float, study: Study) -> Model:
    """Return a point's model with the numerical settings of a role.

    The fixed-step methods take `step`. The step check keeps that of `model`, the first guess.
    `step` is the point's verified time step, if that is known.
    """
    if role in METHODS and METHODS[role].fixed_step:
        return model if step == model.step else model.with_numerics(step=step)
    if role == "step_check":
        return model
    if role == PDE.name:
        return model.saving_boxes()
    if role == "pde_check":
        return model.with_tight_pde().saving_boxes()
    if role == "start_check":
        return with_stated_start(model).saving_boxes()
    pde = replace(model.pde, tolerance=min(model.pde.tolerance, TOLERANCE))
    if role == "pde_limit":
        aim, reference = _AIM * study.spec.report.tolerance, reference_factor(study.spec)
        has_no_use = study.spec.well_mixed or "pde_reference" in roles(study)
        boxes_at = 0 if has_no_use else model.checking_factor * pde.refine
        return model.with_numerics(
            pde=replace(pde, aim=aim, reference=reference, boxes_at=boxes_at)
        )
    start = "cells" if role == "pde_reference_cells" else pde.start
    refine = pde.refine * reference_factor(study.spec)
    return model.with_numerics(pde=replace(pde, refine=refine, start=start)).saving_boxes()


def folder_for(role: str, model: Model) -> str:
    """Return a role's run folder, relative to the study's. `model` is that from `model_for`."""
    kind = role if role == "step_check" else method_of(role).name
    return f"{'checks' if role in CHECKS else 'runs'}/{folder_name(model, kind)}"


def kernel_for(role: str, model: Model) -> str:
    """Return the name of the compiled kernel that a role needs for this model."""
    return model.kernel(method_of(role))
