"""These decorators and intrinsics compile the inner loops."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, config
from numba.extending import intrinsic
from numpy.typing import NDArray

from snm import limits

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_WORD, _WIDE = ir.IntType(64), ir.IntType(128)


def kernel(function: _Function) -> _Function:
    """Compile to machine code that releases the GIL, so that worker threads run side by side."""
    return _compile(function, _OPTIONS)


def small_kernel(function: _Function) -> _Function:
    """Compile a microsecond's work. It keeps the GIL and cannot allocate. See `entry_point`."""
    return _compile(function, _OPTIONS | {"nogil": False, "_nrt": False})


def entry_point(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """Returns the kernel for these argument types, without the microseconds of checking them."""
    if not hasattr(compiled, "compile"):
        return compiled
    return compiled.compile(tuple(map(numba.typeof, arguments)))


def _compile(function: _Function, options: dict[str, Any]) -> _Function:
    compiled = numba.njit(**options)(function)
    if compiled is not function:  # They are the same under NUMBA_DISABLE_JIT.
        # With no source file, or a Numba whose insides have moved, each process compiles it anew.
        with contextlib.suppress(OSError, ImportError):
            from snm.kernels.cache import KernelCache

            compiled._cache = KernelCache(function)  # noqa: SLF001
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Compile a small helper into its callers. It counts no references, so it cannot allocate."""
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


def address_in(context: Any, builder: Any, array_type: Any, *place: Any) -> Any:
    """Returns a pointer for an intrinsic. `place` is an array, a flat index and the target type.

    Under NUMBA_BOUNDSCHECK, all of what it points at must lie within the array.
    """
    array, index, pointee = place
    array = context.make_array(array_type)(context, builder, array)
    if config.BOUNDSCHECK:
        item = context.get_abi_sizeof(context.get_data_type(array_type.dtype))
        last = builder.add(index, index.type(context.get_abi_sizeof(pointee) // item - 1))
        for end in (index, last):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), pointee.as_pointer())


@intrinsic
def _prefetch(_context: Any, array_type: Any, index_type: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data = context.make_array(array_type)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, arguments[1:]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])

    return numba.void(array_type, numba.int64), generate


prefetch: Callable[[Array, Any], None] = _prefetch
"""In a kernel, this starts loading the element at a flat index, which need not exist."""


@intrinsic
def _stack_numbers(_context: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.alloca_once(builder, ir.IntType(64), size=limits.ORDER + 1)

    return numba.types.CPointer(numba.int64)(), generate


stack_numbers: Callable[[], Any] = _stack_numbers
"""In a kernel, this reserves `limits.ORDER + 1` integers until the function returns."""


@intrinsic
def _copy16(_context: Any, target: Any, _to: Any, source: Any, _from: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        value = builder.load(address_in(context, builder, source, *arguments[2:], _WIDE), align=1)
        builder.store(value, address_in(context, builder, target, *arguments[:2], _WIDE), align=1)

    return numba.void(target, numba.int64, source, numba.int64), generate


copy16: Callable[[Array, Any, Array, Any], None] = _copy16
"""In a kernel, this does `target[i:i + 16] = source[j:j + 16]` for bytes in one unchecked move."""


@intrinsic
def _load8(_context: Any, source: Any, _from: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(address_in(context, builder, source, *arguments, _WORD), align=1)

    return numba.uint64(source, numba.int64), generate


load8: Callable[[Array, Any], Any] = _load8
"""In a kernel, this reads the bytes `source[i:i + 8]` as a little-endian number, with no check."""


@intrinsic
def _store8(_context: Any, target: Any, _to: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        address = address_in(context, builder, target, *arguments[:2], _WORD)
        builder.store(arguments[2], address, align=1)

    return numba.void(target, numba.int64, numba.uint64), generate


store8: Callable[[Array, Any, Any], None] = _store8
"""In a kernel, this writes eight bytes as `load8` reads them."""
