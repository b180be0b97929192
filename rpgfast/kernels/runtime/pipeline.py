"""Numba's compiler, without the work that kernels do not need. That saves a fifth of its time."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, config

_UNUSED_PASSES = (
    "inline_closure_likes",  # kernels have no closures, `with` blocks or array expressions
    "with_lifting",
    "nopython_rewrites",
    "ir_legalization",  # finds where each variable dies, for reference counting
    "annotate_types",  # lists the source for `inspect_types`, and keeps Numba's IR alive for that
)


class _Library(codegen.JITCodeLibrary):
    """One round of optimisation where Numba has three, which serve its reference counting."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=min(int(config.OPT), 2))
        # Hot loops are unrolled by hand.
        tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
        tuning.loop_vectorization = True
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        manager.passes = [step for step in manager.passes if step[0].name() not in _UNUSED_PASSES]
        manager.finalize()
        return [manager]


@contextlib.contextmanager
def collecting_later() -> Iterator[None]:
    """The compiler makes so many objects that the collector would scan the heap again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
