"""The warning that the study's own PDE, which the tables report, is on too coarse a grid."""

from collections.abc import Iterator

import numpy as np

from cellpop._measure.convergence import Convergence
from cellpop._measure.fronts import find_fronts
from cellpop._measure.lines import Lines
from cellpop._measure.speeds import Speeds
from cellpop._model.model import Model
from cellpop._model.time_error import pde_error
from cellpop._storage.parts import Piece

_UNSURE = 0.02  # an error of the finest grid at which it cannot vouch for the study's own
_SPEED_ERROR = 0.02  # a large colony dilutes the L1 error at its front, so speeds are judged too


def grid_warning(
    model: Model, lines: Lines, means: dict[str, np.ndarray], found: Convergence
) -> Iterator[Piece]:
    """`means` are by role, each (time, population then total, *space)."""
    own, finest = means["pde"][:, :-1], found.refines[-1]
    excess, size = pde_error(model, own, means["pde_limit"][:, :-1])
    of_steps = pde_error(model, own, means["pde_check"][:, :-1])[0] if "pde_check" in means else 0
    if of_steps > max(1, excess / 2):
        return  # the warning of the time error has said it
    speed = _wrong_speed(model, lines, means["pde"], means["pde_limit"])
    if excess > 1 or speed:
        faults = " and ".join(filter(None, [f"an error of {size}" * (excess > 1), speed]))
        enough = max(found.refine_for(1), 2 * model.pde.refine)
        said = f"the PDE's grid leaves {faults}, judged by refine {finest}; "
        said += f"set pde.refine to {enough}{' or more' * (enough == finest or excess <= 1)}"
    elif max(found.errors.values()) > _UNSURE:
        said = f"the PDE's grid may not resolve its solution, as up to refine {finest} that is not "
        said += "shown to converge; a larger pde.reference would check further"
    else:
        return
    yield Piece(None, {}, {"grid_warning": said, "grid_excess": excess})


def _wrong_speed(model: Model, lines: Lines, *densities: np.ndarray) -> str:
    """Of the fronts that cross a site in the last quarter, as less is known too roughly."""
    speeds = [Speeds(model.times, model.grid.spacing, random=False) for _ in densities]
    for one, density in zip(speeds, densities, strict=True):
        one.add(find_fronts(density[None, :, : len(lines.names)], lines, whole=False))
    own, true = (one.speed.mean for one in speeds)
    moves = np.abs(true) * model.times[-1] / 4 > model.grid.spacing
    errors = np.nan_to_num(np.where(moves, np.abs(own / true - 1), 0))
    row = int(errors.argmax())
    said = f"a speed of {own[row]:.4g} for {true[row]:.4g} in {lines.names[row]}"
    return said * bool(errors[row] > _SPEED_ERROR)
