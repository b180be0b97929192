"""Numba's compiler, without the work that kernels do not need. That saves a fifth or more."""

import contextlib
import functools
import gc
import signal
import threading
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, config
from numba.core.utils import OPERATORS_TO_BUILTINS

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


class _Typing:
    """Remembers the signatures of operators, for which Numba tries every overload each time.

    Not those of functions: typing one also picks its code, by the caller's flags.
    """

    def __init__(self, context: Any) -> None:
        self._context = context
        self._resolve = functools.cache(
            lambda function, args: context.resolve_function_type(function, args, {})
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        if keywords or getattr(function, "typing_key", function) not in OPERATORS_TO_BUILTINS:
            return self._context.resolve_function_type(function, args, keywords)
        return self._resolve(function, tuple(args))


_typing = functools.cache(_Typing)


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.typingctx = _typing(state.typingctx)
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


@contextlib.contextmanager
def interrupting_later() -> Iterator[None]:
    """Ctrl-C waits for the end of the block, since LLVM's callbacks into Python would lose it."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[Any] = []
    signal.signal(signal.SIGINT, lambda *details: caught.append(details))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(*caught[0])
