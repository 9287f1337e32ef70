"""Leaves that are optimized once, inside the kernel that calls them.

Numba optimizes every function together with all that it calls and turns the lot into machine code, so
a leaf five calls deep is processed six times. Only the kernel's copy is ever run. Skipping the others
halves compile time. The method replaced here is private to Numba: a version that does not call it
compiles the same code, more slowly.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()  # What callers link.
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM emits no code for these.


class LeafCompiler(Compiler):
    """Numba's pipeline, for a function that only other compiled functions call."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
