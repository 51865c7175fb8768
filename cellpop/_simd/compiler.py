"""A numba pipeline that optimises a kernel and generates its machine code once, as a whole.

numba's own does both for each function together with all that it calls. So the innermost helpers
would go through LLVM again at every level above them, for machine code that nothing runs.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from cellpop._gc_pause import gc_paused


class _Library(JITCodeLibrary):
    """LLVM code without numba's extra passes, which are there to remove reference counting."""

    _codegen: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_Library):
    """The code of one helper alone, which is neither linked nor optimised until a kernel is."""

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Return the helper's code, with one private copy of all that it reaches."""
        module, pending, linked = self._final_module.clone(), [*self._linking_libraries], set()
        own = {function.name for function in module.functions if not function.is_declaration}
        while pending:
            if (library := pending.pop()) in linked:
                continue
            linked.add(library)
            if isinstance(library, _HelperLibrary):
                module.link_in(library._final_module, preserve=True)
                pending += library._linking_libraries
            else:
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = "linkonce_odr" if function.name in own else "internal"
        return module

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        """A stand-in, as numba would write a function's environment into its machine code."""
        return SimpleNamespace(set_env=lambda *_: None)


class WholeKernelCompiler(Compiler):
    """numba's compiler, for a kernel or for a helper, which is a function without a wrapper."""

    def compile_extra(self, func: Any) -> Any:
        """Compile a function. Its syntax trees live to the end, so no garbage is sought in them."""
        state = self.state
        kind = _HelperLibrary if state.flags.no_cpython_wrapper else _Library
        state.library = kind(state.targetctx.codegen(), func.__qualname__)
        state.library.enable_object_caching()
        with gc_paused():
            return super().compile_extra(func)
