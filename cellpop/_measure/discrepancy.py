"""The discrepancy between the IBM and the PDE, its confidence limits, and its split into causes.

Profiles here have shape (time, populations then their total, site).
"""

import math
from typing import Any

import numpy as np

from cellpop._columns import CAUSES
from cellpop._measure.statistics import Moments, student, unseen_chance

GROUPS = 8  # of realisations, for the jackknife
_HIDDEN = 2  # a population's discrepancy over the total's, above which the total hides it

_ADVICE = {
    "sampling_noise": "sampling noise dominates: run more realisations",
    "stochastic_bias": "whole-cell randomness dominates: use more cells per site, if they fit",
    "lattice_bias": "the lattice dominates: use a finer lattice (smaller spacing and step)",
    "start_bias": "the PDE's different start dominates: use start: cells or more cells per site",
    "grid_error": "the PDE's grid dominates: use a finer PDE grid (raise pde.refine)",
    "step_error": "the lattice's time step dominates: state a shorter time.step",
    "noise_or_bias": "noise or whole-cell randomness dominates: more realisations tell which",
    "none": "the methods agree exactly",
    "unknown": "the split needs cells in the PDE, the method mean_field, and pde.reference over 1",
}
_LOOSE_PDE = "the PDE's time steps dominate: lower pde.tolerance"


def flat(profiles: np.ndarray) -> np.ndarray:
    """Return (time, population, *space) profiles with the axes of space flattened into one."""
    return profiles.reshape(*profiles.shape[:2], -1)


def _relative(size: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.where(scale > 0, size / scale, np.nan)


def _l1(difference: np.ndarray, pde: np.ndarray) -> np.ndarray:
    """Return the L1 norm of `difference` over that of `pde`; NaN where the PDE has no cells.

    Both norms are sums over the last axis.
    """
    return _relative(np.abs(difference).sum(axis=-1), pde.sum(axis=-1))


def _group_sizes(realisations: int) -> list[int]:
    return [len(range(g, realisations, GROUPS)) for g in range(min(GROUPS, realisations))]


def distances(
    ibm: np.ndarray,
    pde: np.ndarray,
    group_sums: list[np.ndarray],
    realisations: int,
    volumes: np.ndarray | float = 1.0,
) -> dict[str, np.ndarray]:
    """Return the relative distances `l1`, `l2` and `linf` of the IBM's mean from the PDE.

    They are taken over the last axis, whose sites are weighted by their `volumes`. `l1_low` and
    `l1_high` are a 95% interval by the delete-a-group jackknife, or NaN for one realisation.
    `group_sums[g]` is the sum of the realisations g, g + GROUPS, and so on.
    """
    l2 = _relative(
        *(np.linalg.norm(profile * np.sqrt(volumes), axis=-1) for profile in (ibm - pde, pde))
    )
    linf = _relative(np.abs(ibm - pde).max(axis=-1), pde.max(axis=-1))
    ibm, pde = ibm * volumes, pde * volumes
    l1, groups = _l1(ibm - pde, pde), len(group_sums)
    margin = np.nan
    if groups > 1:
        without = [
            _l1((ibm * realisations - total * volumes) / (realisations - size) - pde, pde)
            for total, size in zip(group_sums, _group_sizes(realisations), strict=True)
        ]
        margin = student(groups - 1) * np.std(without, axis=0) * math.sqrt(groups - 1)
    return {
        "l1": l1,
        "l2": l2,
        "linf": linf,
        "l1_low": np.maximum(l1 - margin, 0),
        "l1_high": l1 + margin,
    }


def least_distance(
    group_sums: list[np.ndarray], realisations: int, pde: np.ndarray, hint: np.ndarray
) -> np.ndarray:
    """Return a lower confidence limit on the L1 distance of the IBM's expectation from the PDE.

    The distance is in cells. Noise inflates that of the sample mean. But any sum of the differences
    with fixed signs is at most the distance, and is unbiased. The signs tried are all alike, those
    of a `hint` such as the mean field, and for each group those of the other groups.

    `group_sums` is as for `distances`. The limit may be negative.
    """
    groups = np.array([a / n for a, n in zip(group_sums, _group_sizes(realisations), strict=True)])
    groups -= pde
    limits = []
    # Groups that lend each other their signs are correlated, which can double the variance.
    lent = np.sign(groups.sum(axis=0) - groups), math.sqrt(2)
    for signs, wider in ((1, 1), (-1, 1), (np.sign(hint - pde), 1), lent):
        sums = Moments()
        sums.add((signs * groups).sum(axis=-1))
        limits.append(sums.mean - wider * sums.margin)
    # Counts of a few cells can be alike by chance, and Student's interval is then too narrow.
    return np.asarray(np.max(limits, axis=0) - unseen_chance(realisations))


def split(means: dict[str, np.ndarray], deviation: np.ndarray, realisations: int) -> dict[str, Any]:
    """Split the discrepancy into its causes, and return the columns of split.csv.

    Each part is the relative L1 distance between neighbours in the chain: IBM mean, mean field, its
    limit for short steps, reference PDE, PDE with short steps, PDE. `means` holds these profiles by
    their runs' roles (`run_roles.py`), and a part whose run is missing is NaN. `deviation` is the
    standard deviation between the IBM's realisations.
    """
    pde = means["pde"]

    def between(first: str, second: str) -> np.ndarray:
        """Return the relative L1 distance between two roles' means; NaN if either is missing."""
        return _l1(means.get(first, np.nan * pde) - means.get(second, np.nan), pde)

    # E|mean − truth| for a normal mean. The gammas undo the bias of a sample's standard deviation.
    freedom, noise = realisations - 1, np.nan * pde[..., 0]
    if freedom:
        unbiased = math.sqrt(freedom / 2) * math.exp(
            math.lgamma(freedom / 2) - math.lgamma(realisations / 2)
        )
        noise = _l1(deviation, pde) * unbiased * math.sqrt(2 / math.pi / realisations)
    raw = between("ibm", "mean_field")
    from_cells = "pde_reference_cells" if "pde_reference_cells" in means else "pde_reference"
    parts = {
        "sampling_noise": noise,
        "ibm_to_mean_field": raw,
        "stochastic_bias": np.sqrt(np.maximum(raw**2 - noise**2, 0)),
        "lattice_bias": between("step_check", from_cells),
        "start_bias": between(from_cells, "pde_reference"),
        "grid_error": between("pde_reference", "pde_check" if "pde_check" in means else "pde"),
        "step_error": between("mean_field", "step_check") + between("pde_check", "pde"),
        "pde_step_error": between("pde_check", "pde"),
    }
    # Noise mostly shifts the front as a whole, so it is given the spread of a single variable.
    resolved = raw > student(freedom) * noise * math.sqrt(math.pi / 2)
    # A bias that is not resolved may be there all the same, so noise must be the larger part.
    accounted = parts["stochastic_bias"] <= noise
    random = np.select(
        [resolved, accounted], ["stochastic_bias", "sampling_noise"], "noise_or_bias"
    )
    sizes = np.stack([raw, *(parts[name] for name in CAUSES[2:])])
    # The other parts can cancel, as where the lattice and the PDE share a stencil.
    largest = np.where(raw > between("mean_field", "pde"), 0, np.nan_to_num(sizes).argmax(axis=0))
    cause = np.where(largest == 0, random, np.array(CAUSES[1:])[largest])
    cause = np.where(sizes.max(axis=0) < 1e-12, "none", cause)
    cause = np.where(np.isnan(sizes).any(axis=0), "unknown", cause)
    loose = (cause == "step_error") & (2 * parts["pde_step_error"] > parts["step_error"])
    advice = np.where(loose, _LOOSE_PDE, np.vectorize(_ADVICE.get)(cause))
    return parts | {"main_cause": cause, "advice": advice}


def for_the_worst(advice: np.ndarray, l1: np.ndarray, names: list[str]) -> np.ndarray:
    """Return the (time, population) advice, with the total's naming any population that it hides.

    Errors can cancel in the total, which hides a population whose `l1` is over twice its own.
    """
    advice = advice.astype(object)
    for time, row in enumerate(np.nan_to_num(l1)):
        if row[worst := row[:-1].argmax()] > max(_HIDDEN * row[-1], 1e-12):
            hidden = f"the total hides a discrepancy of {row[worst]:.1%} in {names[worst]}"
            advice[time, -1] = f"{hidden}, where {advice[time, worst]}"
    return advice.astype(str)
