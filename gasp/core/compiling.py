"""numba's `njit`, cached on disk wherever that is possible."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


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
