"""Numba optimises each helper and makes machine code of it, and then again inside each caller.

Only a kernel is ever run, so here that is left to the kernel. It saves a fifth of the compiling.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _ForLinkingOnly(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # Keeps the copy that callers get.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM makes no code for these.
        super()._finalize_final_module()


class HelperCompiler(Compiler):  # type: ignore[misc]
    """With a Numba that has other names for these steps, it compiles as usual."""

    def compile_extra(self, function: Any) -> Any:
        if hasattr(JITCodeLibrary, "_get_module_for_linking"):
            self.state.library = _ForLinkingOnly(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)
