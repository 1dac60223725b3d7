"""A variant of numba's compiler that shortens the first run, in which the kernels are compiled.

numba optimises every function, and generates its machine code, both on its own and again inside
each caller. This skips that work where kernels do not need it, by replacing some of LLVM's passes
and linkage. Measured over three runs, the first ``compare`` on one core takes 41 s with it and 49 s
without.
"""

from contextlib import suppress
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from cacheenv.support.garbage import without_collecting


class KernelCompiler(Compiler):
    """numba's compiler, with the two code libraries below, and without garbage collection."""

    def compile_extra(self, func: Any) -> Any:
        with suppress(AttributeError, TypeError):
            if self.state.library is None:
                kind = _InnerLibrary if self.state.flags.no_cpython_wrapper else _CallableLibrary
                library = kind(self.state.targetctx.codegen(), func.__qualname__)
                library.enable_object_caching()
                self.state.library = library
        with without_collecting():
            return super().compile_extra(func)


class _CallableLibrary(JITCodeLibrary):
    """The code of a kernel that Python can call.

    Its functions get only a few cheap passes one by one, as they are optimised together later.
    """

    def _optimize_functions(self, module: Any) -> None:
        try:
            module.data_layout = self._codegen._data_layout
            for function in (each for each in module.functions if not each.is_declaration):
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_instruction_combine_pass()  # Drops addresses, which bar caching.
                passes.add_simplify_cfg_pass()
                passes.run(function, self._codegen._pass_builder())
        except (AttributeError, TypeError):
            super()._optimize_functions(module)


class _InnerLibrary(_CallableLibrary):
    """The code of a kernel that only kernels call, each of which optimises a copy of its own."""

    def _optimize_final_module(self) -> None:
        if not hasattr(self, "_shared_module"):  # Then this numba links in another way.
            return super()._optimize_final_module()
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = llvm.Linkage.available_externally  # It gets no machine code.
