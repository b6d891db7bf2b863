"""numba's `njit`, cached on disk wherever that is possible, and the instructions that numba lacks."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_intrinsic: Decorator = intrinsic  # callers do not pass the first argument


class _DispensableCache(FunctionCache):
    """The cache only saves time, so a full disk or a damaged file must cost no more than time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function_name = function.__name__

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            self._forget()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            # The index is written first, and may now point to the code of an earlier version.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            for index in Path(self.cache_path).glob(f"*{self._function_name}-*.nbi"):
                index.unlink()


class _Dispatcher(CPUDispatcher):
    def enable_caching(self) -> None:
        with suppress(RuntimeError):  # neither the install nor the home folder is writable
            self._cache = _DispensableCache(self.py_func)


def compiled(**options: Any) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        plain = numba.njit(error_model="numpy", **options)(function)
        if plain is function:  # NUMBA_DISABLE_JIT
            return function
        (dispatcher := _Dispatcher(function, targetoptions=plain.targetoptions)).enable_caching()
        return dispatcher

    return decorate


@_intrinsic
def power_of_two(context: Any, shifted: Any) -> Any:
    """2^m, from a float whose lowest mantissa bits hold m + 1023."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(numba.int64)
        return builder.bitcast(
            builder.shl(builder.bitcast(arguments[0], integer), integer(52)), arguments[0].type
        )

    return numba.float64(numba.float64), generate


@_intrinsic
def use_widest_vectors(context: Any) -> Any:
    """Let the calling function use AVX-512 where there is any; LLVM otherwise stops at half that width."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # The attributes' own `add` knows no such name.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.none(), generate


@_intrinsic
def fused_multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c with one rounding, whether or not the processor has such an instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate
