"""How numba is made to compile each function once.

Left alone, numba optimises every helper and makes its machine code, and does both again inside each caller, all the
way up. It also compiles a helper anew for each constant that it is given. Here a helper is only translated to LLVM's
language, once for its types, and the kernel that calls it is optimised as a whole.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import codegen, compiler, postproc, types
from numba.core.imputils import lower_constant
from numba.core.types.misc import unliteral
from numba.extending import models, register_model


class _HelperLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    codegen = SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to be told of its Python objects

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _UnrolledLibrary(_HelperLibrary):
    def add_ir_module(self, module: Any) -> None:
        """Mark each jump back as a loop that LLVM is to unroll."""
        wish = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.full")])
        for function in module.functions:
            for number, block in enumerate(function.blocks):
                if any(target in function.blocks[: number + 1] for target in block.terminator.operands):
                    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
                    loop.operands = (loop, wish)
                    block.terminator.set_metadata("llvm.loop", loop)
        super().add_ir_module(module)


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    _optimize_functions = _HelperLibrary._optimize_functions

    def finalize(self) -> None:
        """A helper's library holds none of those that it calls, so all are gathered here."""
        libraries = self._linking_libraries
        for library in libraries:  # which grows meanwhile
            if isinstance(library, _HelperLibrary):
                libraries += [called for called in dict.fromkeys(library._linking_libraries) if called not in libraries]
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"  # so that no copy is kept of what has been inlined
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    library: type = _HelperLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _shortcuts():
            return super().compile_extra(function)


class _UnrolledCompiler(_HelperCompiler):
    library = _UnrolledLibrary


class KernelCompiler(_HelperCompiler):
    library = _KernelLibrary


_work_out_call_type = types.Function.get_call_type
_call_types: dict[Any, Any] = {}


def _recall_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """numba tries hundreds of rules for each `+` or `min` that it meets, though the answer is as it was last time."""
    if kws or getattr(function.typing_key, "__module__", None) not in ("_operator", "builtins", "math"):
        return _work_out_call_type(function, context, args, kws)
    key = id(function), *args
    if key not in _call_types:
        _call_types[key] = function, _work_out_call_type(function, context, args, kws)
    return _call_types[key][1]


_insert_releases = postproc.PostProcessor._insert_var_dels


def _release_in_kernels_alone(processor: Any, **options: Any) -> None:
    """A helper owns no memory, so the search for where each variable ends would find nothing to free."""
    if not isinstance(getattr(processor.func_ir.func_id.func, "_numba_type_", None), _HelperType):
        _insert_releases(processor, **options)


_SHORTCUTS = (
    (types.Function, "get_call_type", _recall_call_type),
    (postproc.PostProcessor, "_insert_var_dels", _release_in_kernels_alone),
    (types.Record, "__repr__", lambda record: record.name),  # it is spelled out for messages that are never shown
)


@contextlib.contextmanager
def _shortcuts() -> Iterator[None]:
    """These hold only while numba's lock is ours, so other programs' functions compile as they always do."""
    with contextlib.ExitStack() as undo:
        for owner, name, shortcut in _SHORTCUTS:
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, shortcut)
        if gc.isenabled():  # the compiler makes millions of objects that last, and each would be searched many times
            undo.callback(gc.enable)
            gc.disable()
        yield


class _HelperType(types.Dispatcher):
    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        """The helper for exactly these types. numba would also weigh its other forms, and warn of similar records."""
        plain, named = tuple(map(unliteral, args)), {name: unliteral(kind) for name, kind in dict(kws).items()}
        dispatcher: Any = self.dispatcher
        _, in_python, plain, _ = dispatcher.get_call_template(plain, named)
        return dispatcher.overloads[tuple(plain)].signature.replace(pysig=in_python)


register_model(_HelperType)(models.OpaqueModel)


@lower_constant(_HelperType)  # type: ignore[untyped-decorator]
def _no_address(context: Any, builder: Any, kind: Any, function: Any) -> Any:
    """Its type says which helper it is. An address would keep the kernel out of the cache."""
    return context.get_dummy_value()


def make_helper(function: Callable[..., Any], inline: bool = False, unroll: bool = False) -> None:
    """Let compiled code call this function, which stays what it is to Python."""
    # Without numba's runtime a helper cannot allocate, and so counts no references to the arrays that it is given.
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    if not numba.config.DISABLE_JIT:
        pipeline = _UnrolledCompiler if unroll else _HelperCompiler
        dispatcher = numba.njit(function, pipeline_class=pipeline, forceinline=inline, **options)
        vars(function).update(dispatcher=dispatcher, _numba_type_=_HelperType(dispatcher))
