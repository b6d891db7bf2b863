"""numba's `njit`, cached on disk wherever that is possible."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _DispensableCache(FunctionCache):
    """The cache only saves time, so a full disk or a damaged file must cost no more than time."""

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
            Path(self._cache_file._index_path).unlink()


def compiled(**options: Any) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher = numba.njit(error_model="numpy", **options)(function)
        with suppress(RuntimeError):  # neither the install nor the home folder is writable
            dispatcher._cache = _DispensableCache(function)
        return dispatcher

    return decorate
