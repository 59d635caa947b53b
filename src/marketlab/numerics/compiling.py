"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiler(**options: Any) -> Callable[[Kernel], Kernel]:
    """Return a decorator for kernels that release the GIL, and are cached if they can be.

    numba caches beside the code or, failing that, in the user's cache folder. Where it can write
    to neither it raises, so there each process compiles afresh.
    """

    def decorate(function: Kernel) -> Any:
        try:
            return njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:
            # Any fault but the cache's is raised again here.
            return njit(nogil=True, **options)(function)

    return decorate
