"""What the benchmarks share: one thread, and timings that take turns."""

import platform
import time
from collections.abc import Callable

from threadpoolctl import threadpool_limits


def best_times(functions: dict[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Return each function's least time in seconds. Taking turns evens out a busy machine."""
    best = dict.fromkeys(functions, float("inf"))
    with threadpool_limits(1):
        for _ in range(repeats):
            for name, function in functions.items():
                start = time.perf_counter()
                function()
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def header(title: str) -> None:
    print(f"{title} (Python {platform.python_version()}, {platform.machine()}, one thread)\n")
