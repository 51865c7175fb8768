"""The kernel cache, with a kernel that is quick to compile."""

import resource
import subprocess
import sys

import pytest

KERNEL = """
from cellpop._simd.jit import Entries

def triple(x):
    return 3 * x

triple = Entries(triple)["trial"]
print(triple(2), triple(0.5), sum(triple._cache_misses.values()))
"""


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """Runs the kernel in a new process, and gives how many versions were compiled, and stderr."""
    monkeypatch.setenv("CELLPOP_CACHE_DIR", str(tmp_path / "cache"))

    def run(preamble="", **options):
        command = [sys.executable, "-c", preamble + KERNEL]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.stdout.startswith("6 1.5 "), done.stderr
        return int(done.stdout.split()[-1]), done.stderr

    return run


def test_a_damaged_kernel_is_compiled_again(tmp_path, compiled):
    assert compiled() == (2, "")
    emptied, changed = tmp_path.glob("cache/*/trial/*")
    emptied.write_bytes(b"")
    content = bytearray(changed.read_bytes())
    content[len(content) // 2] ^= 1
    changed.write_bytes(content)
    assert compiled() == (2, "")
    assert compiled() == (0, "")


def test_a_full_disk_is_named_and_does_no_lasting_harm(tmp_path, compiled):
    warning = compiled(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)))[1]
    assert f"{tmp_path}/cache/" in warning
    assert "cannot be written: File too large" in warning
    assert compiled() == (2, "")


def test_a_read_only_cache_is_read_and_new_kernels_go_to_the_project(tmp_path, compiled):
    compiled()
    min(tmp_path.glob("cache/*/trial/*")).unlink()
    read_only = "import os; os.access = lambda path, *_, **__: '/cache/' not in str(path)\n"
    assert compiled(read_only) == (1, "")
    assert len(list(tmp_path.glob(".snakemake/kernels/*/trial/*"))) == 1
    assert compiled(read_only) == (0, "")
