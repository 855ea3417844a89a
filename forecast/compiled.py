"""How hot loops are compiled: by numba, without the GIL, and cached on disk between runs."""

import hashlib
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from forecast.arrays import Ints

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, helpers: Iterable[Path] = (), **options: Any) -> F:
    """Compile a function that Python calls. Where the install folder is read-only, the cache is in the user's own.

    numba renews its cache when the function's own file changes, but not when a function that it calls does. So name
    the files of any such `helpers`: their digest becomes part of the cache's file name.
    """
    if helpers:
        function.__qualname__ += "_" + hashlib.sha256(b"".join(map(_digest, sorted(helpers)))).hexdigest()[:12]
    options = {"nogil": True, "error_model": "numpy"} | options
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder at all is writable
        return cast(F, numba.njit(**options)(function))


def kernel_with(*helpers: str, **options: Any) -> Callable[[F], F]:
    """`kernel` as a decorator, for a function that calls into these modules, such as `demand/counters`."""
    return partial(kernel, helpers=modules(*helpers), **options)


def modules(*names: str) -> list[Path]:
    return [Path(__file__).parent / f"{name}.py" for name in names]


@cache
def _digest(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).digest()


@overload
def inline(function: F, /, **options: Any) -> F: ...
@overload
def inline(**options: Any) -> Callable[[F], F]: ...
def inline(function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
    """Let kernels call a function that creates no arrays. From Python it stays the plain function.

    Reference counting is off inside it: counting each array of a tuple at each call would cost more than the work.
    """
    register = register_jitable(**{"_nrt": False, "error_model": "numpy", "forceinline": True} | options)
    return cast(Callable[[F], F], register) if function is None else cast(F, register(function))


def outlined(function: F) -> F:
    """`inline` for a long function with several callers, which compiles faster if it is not copied into each."""
    return inline(function, forceinline=False)


def writable(column: Ints) -> Ints:
    """numba compiles anew for read-only arrays, which is what readers and other processes may hand over."""
    return column if column.flags.writeable else column.copy()


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *(cgutils.int32_t(flag) for flag in (0, 3, 1))])  # to read, to keep, as data
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)
"""In a kernel: start loading element `index` of a contiguous array, which a later step will need."""
