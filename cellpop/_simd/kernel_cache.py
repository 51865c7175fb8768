"""Compiled kernels on disk, one to a file, each with a checksum.

numba's own cache fails for good on a damaged file, and would run damaged machine code. Its index
also cannot take two writers at once, nor be read from a read-only folder.
"""

import hashlib
import pickle
import sys
from contextlib import suppress
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from cellpop._errors import CellpopError, warn
from cellpop._fingerprint import kernel_folder, kernel_folders
from cellpop._storage.atomic import atomically
from cellpop._version import __version__

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_VERSIONS = __version__, numba.__version__, llvmlite.__version__, sys.implementation.cache_tag


class KernelCache(NullCache):
    """The disk cache of one function of the named kernel, for a numba dispatcher."""

    def __init__(self, kernel: str, function: str) -> None:
        self.kernel, self.function = kernel, function

    def _file(self, signature: Any, codegen: Any) -> str:
        """Return a file's path within a cache, for these argument types on this processor."""
        key = repr((signature, codegen.magic_tuple(), _VERSIONS)).encode()
        return f"{self.kernel}/{self.function}-{hashlib.sha256(key).hexdigest()[:20]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function, or None if no cache has it undamaged."""
        context.refresh()
        for folder in kernel_folders():
            with suppress(OSError):
                stored = (folder / self._file(signature, context.codegen())).read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(content).digest():
                    return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled function, or warn that it will have to be compiled again."""
        assert not compiled.library.has_dynamic_globals, "an address cannot be stored"
        content = dumps(compiled._reduce())
        try:
            with atomically(kernel_folder() / self._file(signature, compiled.codegen)) as temporary:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
        except CellpopError as error:
            warn([f"{error} This is the kernel cache, which CELLPOP_CACHE_DIR can move."])
