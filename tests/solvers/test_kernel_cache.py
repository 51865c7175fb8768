"""Kernels that were compiled apart, as the workflow's jobs compile them, can be loaded together.

Run as a script, this solves the named studies in one process and prints a checksum of each.
"""

import hashlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cellpop
from cellpop._methods import METHODS

CELLS = {"mobility": 1, "growth": "1 - p", "initial": "0.5 * (x < 2)"}
SQUARE = {"x": [0, 6], "spacing": 0.5, "cross_section": 1e4}
MESH = SQUARE | {"y": [0, 3], "lattice": "hexagonal"}
BASIC = {"populations": {"a": CELLS | {"diffusion": 0.1}}}
GENERAL = {"populations": {"a": CELLS | {"diffusion": 0.1, "influx": 0.2}}}
STEADY = GENERAL | {
    "fields": {"c": {"steady": True, "diffusion": 1, "consumption": "a * c", "boundary": 1}}
}
VARIANTS = {"": BASIC, "_general": GENERAL, "_steady": STEADY}
ON_SITES = ["ibm", "mean_field"]
STUDIES = {
    **{f"lattice{name}": (keys, ON_SITES) for name, keys in VARIANTS.items()},
    **{f"mesh{name}": (keys | {"domain": MESH}, ON_SITES) for name, keys in VARIANTS.items()},
    **{f"pde0{name}": (keys, ["pde"]) for name, keys in VARIANTS.items()},
    **{
        f"pde{count}": (
            {"populations": {f"a{i}": CELLS | {"mobility": 1 + i} for i in range(count)}},
            ["pde"],
        )
        for count in (1, 2, 3)
    },
    "gillespie": (GENERAL | {"ibm": {"algorithm": "gillespie"}}, ["ibm"]),
    "particles": (GENERAL, ["particles"]),
    "particles_steady": (STEADY, ["particles"]),
}


def model_of(kernel):
    base = {"domain": SQUARE, "time": {"step": 0.004, "save": [1]}, "pressure": "rho"}
    return cellpop.load_study(base | STUDIES[kernel][0]).model()


def checksum(kernel):
    runs = [cellpop.simulate(model_of(kernel), method) for method in STUDIES[kernel][1]]
    return hashlib.sha256(b"".join(run["density"].to_numpy().tobytes() for run in runs)).hexdigest()


def test_each_study_has_its_kernel():
    for kernel, (_, methods) in STUDIES.items():
        assert {model_of(kernel).kernel(METHODS[name]) for name in methods} == {kernel}


def test_kernels_compiled_apart_give_the_same_numbers_together(tmp_path):
    def in_one_process(*kernels):
        done = subprocess.run(
            [sys.executable, __file__, *kernels],
            env=os.environ | {"CELLPOP_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return dict(zip(kernels, done.stdout.split(), strict=True))

    with ThreadPoolExecutor(2) as pool:
        alone = {k: v for found in pool.map(in_one_process, STUDIES) for k, v in found.items()}
    assert in_one_process(*STUDIES) == alone
    assert in_one_process(*reversed(STUDIES)) == alone


if __name__ == "__main__":
    print(*map(checksum, sys.argv[1:]))
