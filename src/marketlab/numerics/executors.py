"""The one way that long work is spread over an executor and shows its progress."""

import os
import pickle
import sys
import tempfile
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array
from marketlab.numerics.checkpoints import Checkpoint, FilePath
from marketlab.numerics.threads import one_thread

Task = TypeVar("Task")
Result = TypeVar("Result")


class Executor(Protocol):
    """A `concurrent.futures` executor, a Dask client, or anything else that can `submit`."""

    def submit(self, function: Any, /, *args: Any) -> Any: ...


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    executor: Executor | None,
    label: str,
) -> list[Result]:
    """Apply a function to every task, and return the results in the tasks' order."""
    if executor is None:
        return [function(task) for task in with_progress(tasks, label, len(tasks))]
    _check(executor)
    with _submitted(function, tasks, executor) as futures:
        return [future.result() for future in with_progress(futures, label, len(tasks))]


def map_long(
    function: Callable[[Task], Any],
    tasks: Sequence[Task],
    executor: Executor | None,
    label: str,
    *,
    checkpoint: FilePath | None = None,
    inputs: Any = None,
    threads: bool = True,
) -> list[Array]:
    """Like `map_tasks`, for work that returns float arrays and may have to be resumed.

    Args:
        checkpoint: A file that keeps each result as it arrives. Tasks found there are skipped.
        inputs: Everything that the results depend on, the tasks included. A checkpoint made from
            other inputs is refused.
        threads: Whether to use a thread a core when there is no executor, or to work serially.
    """
    if executor is not None:
        _check(executor)
    with ExitStack() as stack:
        saved, results = None, {}
        if checkpoint is not None:
            saved = stack.enter_context(closing(Checkpoint(checkpoint, inputs, len(tasks))))
            results = saved.finished
        missing = [k for k in range(len(tasks)) if k not in results]
        if executor is None and threads and (workers := min(cores(), len(missing))) > 1:
            # BLAS's own threads would spin on the cores that the tasks need.
            stack.enter_context(one_thread())
            executor = pool = ThreadPoolExecutor(workers)
            # Without waiting, so that Ctrl-C returns at once.
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        if executor is None:
            arrivals: Iterable[tuple[int, Any]] = ((k, function(tasks[k])) for k in missing)
        else:
            todo = [tasks[k] for k in missing]
            futures = stack.enter_context(_submitted(function, todo, executor))
            arrivals = _as_they_finish(futures, missing, executor)
        for k, result in with_progress(arrivals, label, len(tasks), len(results)):
            # One layout, so that sums round alike whether a result was computed or loaded.
            results[k] = np.array(result, dtype=float, order="C")
            if saved is not None:
                saved.add(k, results[k])
    return [results[k] for k in range(len(tasks))]


def batches(items: Array, most: int) -> list[Array]:
    """Split items, in order, into at most so many tasks of nearly equal size.

    The split cannot follow the number of workers, or a checkpoint would not carry between runs.
    """
    return np.array_split(items, min(len(items), most)) if len(items) else []


def cores() -> int:
    """Count the cores that this process may use, which a batch system may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _check(executor: Any) -> None:
    if not hasattr(executor, "submit"):
        raise SpecificationError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )


def _is_dask(executor: Any) -> bool:
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


@contextmanager
def _submitted(function: Any, tasks: Sequence[Any], executor: Any) -> Iterator[list[Any]]:
    """Submit every task, and cancel those that are left on the way out."""
    futures: list[Any] = []
    with ExitStack() as stack:
        try:
            if tasks and _is_dask(executor):
                futures = _submit_to_dask(function, tasks, executor, stack)
            else:
                if tasks and isinstance(executor, ProcessPoolExecutor):
                    function = _through_a_file(function, stack)
                stack.callback(lambda: [future.cancel() for future in futures])
                futures.extend(executor.submit(function, task) for task in tasks)
            yield futures
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            if "pickle" not in str(error) and "local object" not in str(error):
                raise
            raise SpecificationError(
                f"The work cannot be sent to other processes: {error}. Define functions and "
                "classes at the top level of a module, or use threads."
            ) from error


def _as_they_finish(
    futures: list[Any], positions: list[int], executor: Any
) -> Iterator[tuple[int, Any]]:
    position = {id(future): k for future, k in zip(futures, positions)}
    finished: Iterable[Any] = futures
    if dask := _is_dask(executor):
        finished = sys.modules["distributed"].as_completed(futures, loop=executor.loop)
    elif all(isinstance(future, Future) for future in futures):
        finished = as_completed(futures)
    for future in finished:
        yield position[id(future)], future.result()
        if dask:
            # Or Dask would compute it again if its worker died.
            future.release()


def _through_a_file(function: Any, stack: ExitStack) -> Callable[[Any], Any]:
    """Return a light stand-in that each process of a pool on this machine loads once."""
    folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    path = Path(folder, uuid.uuid4().hex)
    path.write_bytes(pickle.dumps(function, pickle.HIGHEST_PROTOCOL))
    return partial(_call_from_file, path)


def _call_from_file(path: Path, task: Any) -> Any:
    return _load(path)(task)


@lru_cache(maxsize=1)
def _load(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


class _Parcel:
    """A value that travels as bytes, so that Dask neither searches nor unpacks it on the way."""

    def __init__(self, content: bytes) -> None:
        self._content, self._lock = content, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._content,)

    def open(self) -> Any:
        with self._lock:
            if not hasattr(self, "_value"):
                self._value = pickle.loads(self._content)
        return self._value


def _call_parcel(task: _Parcel, function: _Parcel) -> Any:
    return function.open()(task.open())


def _submit_to_dask(function: Any, tasks: Sequence[Any], client: Any, stack: ExitStack) -> Any:
    from cloudpickle import dumps

    with warnings.catch_warnings():
        # Dask advises scattering, but scattered data die with their worker. The result of a task
        # is made again from the scheduler's copy.
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(_Parcel, dumps(function), pure=False)
        parcels = [_Parcel(dumps(task)) for task in tasks]
        futures = client.map(_call_parcel, parcels, function=shared, pure=False)
    stack.callback(client.cancel, [shared, *futures])
    return futures


def with_progress(items: Iterable[Any], label: str, total: int, done: int = 0) -> Any:
    """Show a bar to someone who is watching, once the work has taken two seconds."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if total < 2 or not watched:
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, initial=done, delay=2, leave=False)
