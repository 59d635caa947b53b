"""Keeping BLAS to one thread."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_lock, _limits, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def one_thread() -> Iterator[None]:
    """On small matrices BLAS's threads gain nothing, and on a busy machine they spin for long.

    The limit is the whole process's, so the last thread to leave is the one that lifts it.
    """
    global _users
    with _lock:
        if not _users:
            from threadpoolctl import threadpool_limits

            _limits.enter_context(threadpool_limits(1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
