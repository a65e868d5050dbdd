"""All that touches Numba, which importing this loads."""

import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite.binding import parse_assembly
from numba.core import caching, compiler, registry, serialize
from numba.extending import overload

from attitude_estimation.jit import cache
from attitude_estimation.jit.fingerprint import fingerprint
from attitude_estimation.jit.marks import MARKS, Mark, Method

Signature = tuple[Any, ...]  # Numba's types of the arguments
Miss = Callable[[str, Signature], bytes | None]

_OPTIONS: dict[str, Any] = {
    "_nrt": False,  # no allocation, hence no reference counting
    "error_model": "numpy",  # division by zero gives NaN, which callers test for
    # Fused multiply-add, and no sign on zero. NaN and infinity keep their meaning.
    "fastmath": {"contract": True, "nsz": True},
    "no_cfunc_wrapper": True,
}
_REVISION = 5  # of the compilers below, which the fingerprint does not see
_registered: set[Callable[..., Any]] = set()
_registering = threading.Lock()


def dispatcher(function: Any, on_miss: Miss) -> Any:
    """The compiled function. What the cache lacks is asked of `on_miss`, and else compiled here."""
    if vars(numba.config)["DISABLE_JIT"]:
        return function
    made: Any = numba.njit(nogil=True, pipeline_class=_SelfContained, **_OPTIONS)(function)
    made._cache = _Cache(function, on_miss)
    return made


def machine_code(function: Any, signature: Signature) -> bytes:
    """As the cache holds it, also where the cache cannot be written."""
    made = dispatcher(function, lambda *_: None)
    made.compile(signature)
    return bytes(made._cache.latest)


def key(function: Any, signature: Signature) -> str:
    config = vars(numba.config)
    context = (
        (sys.version, numba.__version__, llvmlite.__version__, np.__version__),
        registry.cpu_target.target_context.codegen().magic_tuple(),  # the processor
        (_OPTIONS, _REVISION, config["OPT"], config["BOUNDSCHECK"]),
        [str(kind) for kind in signature],
    )
    digest = fingerprint(function, _named_tuples(signature), repr(context))
    return f"{digest}-{function.__name__.strip('_')}"


def _named_tuples(kinds: Signature) -> Iterator[type]:
    for kind in kinds:
        if hasattr(kind, "instance_class"):
            yield kind.instance_class
        yield from _named_tuples(getattr(kind, "types", ()))


def _register_marks() -> None:
    with _registering:
        for called, mark in list(MARKS.items()):
            if called not in _registered:
                options: Any = {"forceinline": mark.inline, "pipeline_class": _Part, **_OPTIONS}
                overload(called, jit_options=options, strict=False)(_selector(mark))
                _registered.add(called)


def _selector(mark: Mark) -> Callable[..., FunctionType]:
    if isinstance(mark.body, Method):
        return lambda *kinds: mark.body.body_for(kinds[0].instance_class)
    return lambda *_, **__: mark.body


class _Part(compiler.Compiler):
    """Leaves a marked function unoptimised, and makes no machine code of it.

    Its entry point does both, once. That is quicker, and a loop whose length only the caller knows
    can still be unrolled.
    """

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = library = state.targetctx.codegen().create_library(function.__qualname__)
        add_module = library.add_ir_module

        def add_routine(module: Any) -> None:
            for own in module.functions:
                if not (own.is_declaration or own.linkage or "alwaysinline" in own.attributes):
                    own.attributes.add("noinline")  # a rare path would crowd the usual one
            add_module(module)

        library.add_ir_module, library._optimize_final_module = add_routine, lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        handle = [].clear  # Numba files a function under its machine code: any new builtin will do
        state.targetctx.insert_user_function(handle, result.fndesc, [library])
        return result._replace(entry_point=handle)


class _SelfContained(compiler.Compiler):
    """Makes an entry point call its own copy of each routine.

    Otherwise it calls whichever copy the process loaded first. Copies are optimised apart and may
    round differently, so a result's last bits would depend on what ran before.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        self.state.flags.noalias = True  # as `compiled` demands
        optimize = library._optimize_final_module

        def hide_and_optimize() -> None:
            for routine in library._final_module.functions:
                if routine.linkage.name == "linkonce_odr":
                    routine.linkage = "internal"
            optimize()

        library._optimize_final_module, self.state.library = hide_and_optimize, library
        return super().compile_extra(function)


class _Cache(caching.NullCache):
    """Takes the place of Numba's, which trusts a damaged file and falls back on other folders."""

    def __init__(self, function: Any, on_miss: Miss) -> None:
        self._function, self._on_miss = function, on_miss
        self.latest: bytes | None = None

    def load_overload(self, signature: Signature, context: Any) -> Any:
        # Without `context.refresh()`, which takes 0.3 s: only the compiler needs it, and calls it.
        name = key(self._function, signature)
        self.latest = cache.load(name) or self._on_miss(name, signature)
        if self.latest:
            return compiler.CompileResult._rebuild(context, *pickle.loads(self.latest))
        _register_marks()
        return None

    def save_overload(self, signature: Signature, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold in this process only
            return
        # In place of the bitcode that Numba keeps for callers: there are none, and it loads slowly.
        name = result.fndesc.llvm_cpython_wrapper_name
        result.library._shared_module = parse_assembly(f'define void @"{name}"() {{ ret void }}')
        self.latest = code = serialize.dumps(result._reduce())
        try:
            cache.store(key(self._function, signature), code)
        except OSError as error:
            warnings.warn(cache.complaint(error), stacklevel=1)
