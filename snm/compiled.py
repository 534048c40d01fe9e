"""How inner loops are compiled."""

import zlib
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.extending import intrinsic
from numpy.typing import NDArray

from snm import limits
from snm.sources import fingerprint

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile to machine code that releases the GIL, so that worker threads run side by side."""
    return _compile(function, _OPTIONS)


def small_kernel(function: _Function) -> _Function:
    """For a microsecond's work, which keeps the GIL and cannot allocate. See `entry_point`."""
    return _compile(function, _OPTIONS | {"nogil": False, "_nrt": False})


def entry_point(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """The kernel for arguments of these types, without the microseconds of checking them."""
    if not hasattr(compiled, "compile"):
        return compiled
    return compiled.compile(tuple(map(numba.typeof, arguments)))


class _SharedCache(IndexDataCacheFile):
    """Numba numbers a kernel's files, so two processes may take one number for different types."""

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        name = self._data_name(zlib.crc32(repr(key[:2]).encode()))  # The types, and the processor.
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})


class _QuickCache(FunctionCache):
    """Numba would first import all that it needs to compile, a fifth of a short run.

    A stored kernel needs only the runtime, unless it hashes as Python does: so none has a dict.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def _compile(function: _Function, options: dict[str, Any]) -> _Function:
    try:
        compiled = numba.njit(cache=True, **options)(function)
        if compiled is not function:  # As it is under NUMBA_DISABLE_JIT.
            compiled._cache.__class__ = _QuickCache
            cache = compiled._cache._cache_file
            cache.__class__ = _SharedCache
            # Numba watches the kernel's own file alone, and not those of its helpers and constants.
            cache._version += fingerprint(function.__code__.co_filename)
    except (RuntimeError, OSError):  # Nothing can be cached: compile in every process.
        compiled = numba.njit(**options)(function)
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Compile a small helper into its callers. It counts no references, so it cannot allocate."""
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


def _address(context: Any, builder: Any, array_type: Any, *place: Any) -> Any:
    """`place` is an array, a flat index into it, and the bits to point at."""
    array, index, bits = place
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), ir.IntType(bits).as_pointer())


@intrinsic
def _prefetch(_context: Any, array_type: Any, index_type: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        address, flag = _address(context, builder, array_type, *arguments, 8), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])

    return numba.void(array_type, numba.int64), generate


prefetch: Callable[[Array, Any], None] = _prefetch
"""In a kernel: start loading the element at this flat index, to be used some steps later."""


@intrinsic
def _stack_numbers(_context: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.alloca_once(builder, ir.IntType(64), size=limits.ORDER + 1)

    return numba.types.CPointer(numba.int64)(), generate


stack_numbers: Callable[[], Any] = _stack_numbers
"""In a kernel: room for an integer for each order, and one more, until the function returns."""


@intrinsic
def _copy16(_context: Any, target: Any, _to: Any, source: Any, _from: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        value = builder.load(_address(context, builder, source, *arguments[2:], 128), align=1)
        builder.store(value, _address(context, builder, target, *arguments[:2], 128), align=1)

    return numba.void(target, numba.int64, source, numba.int64), generate


copy16: Callable[[Array, Any, Array, Any], None] = _copy16
"""In a kernel: `target[i:i + 16] = source[j:j + 16]` for bytes, as one move and with no check."""


@intrinsic
def _load8(_context: Any, source: Any, _from: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, source, *arguments, 64), align=1)

    return numba.uint64(source, numba.int64), generate


load8: Callable[[Array, Any], Any] = _load8
"""In a kernel: the bytes `source[i:i + 8]` as a little-endian number, with no check."""


@intrinsic
def _store8(_context: Any, target: Any, _to: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, target, *arguments[:2], 64), align=1)

    return numba.void(target, numba.int64, numba.uint64), generate


store8: Callable[[Array, Any, Any], None] = _store8
"""In a kernel: the reverse of `load8`."""
