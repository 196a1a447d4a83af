"""Has LLVM optimise each function once.

Left alone, Numba optimises every function, and makes its machine code, together with all that it calls. So each
level of the call tree pays again for those below. Here a function stays raw until it is linked into an entry, and
one entry calls another by a symbol, as if it were in a shared library.

This leans on Numba's internals. A release that is newer than any it was tried with compiles in Numba's own way.
"""

from __future__ import annotations

import copy
import gc
import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from numba.core import cgutils, codegen, compiler
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

IS_TRIED = numba.version_info.short <= (0, 68)

_entries: dict[str, Any] = {}
_will_run = True


class Call(NamedTuple):
    """Of one entry by another."""

    entry: str
    arguments: tuple[Any, ...]

    @property
    def symbol(self) -> str:
        return f"{self.entry}.{hashlib.sha256(str(self.arguments).encode()).hexdigest()[:12]}"


def bind(calls: Iterable[Call]) -> None:
    """Compile or load the entries that are called, so that their caller's machine code can be loaded."""
    for call in calls:
        address = 1
        if _will_run:
            entry = _entries[call.entry]
            entry.compile(call.arguments)
            compiled = entry.overloads[call.arguments]
            address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        llvm.add_symbol(call.symbol, address)


def needs(library: Any) -> tuple[set[Call], list[str]]:
    """The entries that a library calls, and every symbol that its machine code takes from outside."""
    if not isinstance(library, _EntryLibrary):
        return set(), []
    values = *library._final_module.functions, *library._final_module.global_variables
    return library.calls, [own.name for own in values if own.is_declaration and not own.name.startswith("llvm.")]


def compile_for_another_process(entry: Any, *arguments: Any) -> None:
    """Put an entry into the cache, without those that it calls. This process must never run it."""
    global _will_run
    _will_run = False
    try:
        entry.compile(tuple(map(numba.typeof, arguments)))
    finally:
        _will_run = True


def widened(arguments: Iterable[Any]) -> tuple[Any, ...]:
    """So that a function is not compiled anew for each constant and integer width that it is called with."""
    return tuple(
        numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind) for kind in arguments
    )


def called_by_symbol(entry: Any) -> Any:
    """The type by which compiled code knows an entry that returns nothing."""
    name = f"{entry.py_func.__module__}.{entry.py_func.__qualname__}"
    _entries[name] = entry

    class Template(AbstractTemplate):
        key = name

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else numba.none(*widened(arguments))

    @lower_builtin(name, numba.types.VarArg(numba.types.Any))
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        call, convention = Call(name, signature.args), context.call_conv
        context.active_code_library.calls.add(call)
        kind = convention.get_function_type(numba.none, call.arguments)
        callee = cgutils.get_or_insert_function(builder.module, kind, call.symbol)
        status, _ = convention.call_function(builder, callee, numba.none, call.arguments, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return numba.types.Function(Template)


class _Library(codegen.JITCodeLibrary):
    _codegen: Any

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.calls: set[Call] = set()
        self.enable_object_caching()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _RawLibrary(_Library):
    """It has no machine code, and holds none of its callees."""

    def finalize(self) -> None:
        self._finalized, self._codegen = True, copy.copy(self._codegen)
        self._codegen.set_env = lambda name, environment: None

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _EntryLibrary(_Library):
    def finalize(self) -> None:
        module, callees = self._final_module, dict[Any, None]()
        self._exported = {own.name for own in (*module.functions, *module.global_variables) if not own.is_declaration}

        def gather(caller: _Library) -> None:
            self.calls |= caller.calls
            for callee in caller._linking_libraries:
                if callee not in callees and isinstance(callee, _RawLibrary):
                    gather(callee)
                callees.setdefault(callee)

        gather(self)
        self._linking_libraries = list(reversed(callees))  # the linker drops what nothing has called yet
        bind(self.calls)
        super().finalize()

    def _optimize_final_module(self) -> None:
        module = self._final_module
        environments = (own for own in module.global_variables if "NumbaEnv" in own.name)
        for own in (*module.functions, *environments):
            if not own.is_declaration and own.name not in self._exported:
                own.linkage = "internal"
        passes = self._codegen._module_pass_manager()
        if isinstance(passes, tuple):
            passes[0].run(module, passes[1])
        else:  # LLVM's older pass manager
            passes.run(module)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Most of what the compiler makes stays in use, so looking through it is wasted."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _pipeline(library: type[_Library]) -> Any:
    class Pipeline(compiler.Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__name__)
            with _no_garbage_collection():
                return super().compile_extra(function)

    return Pipeline if IS_TRIED else compiler.Compiler


INNER_PIPELINE, ENTRY_PIPELINE = _pipeline(_RawLibrary), _pipeline(_EntryLibrary)
