"""The one way that long work is spread over an executor and shows its progress."""

import sys
from collections.abc import Callable, Sequence
from pickle import PicklingError
from typing import Any, Protocol, TypeVar

from marketlab.errors import SpecificationError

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
        return [function(task) for task in _with_progress(tasks, label)]
    if not hasattr(executor, "submit"):
        raise SpecificationError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    futures = [executor.submit(function, task) for task in tasks]
    try:
        return [future.result() for future in _with_progress(futures, label)]
    except (PicklingError, AttributeError) as error:
        if "pickle" not in str(error):
            raise
        raise SpecificationError(
            f"The work cannot be sent to other processes: {error}. Define functions and classes at "
            "the top level of a module, or use threads."
        ) from error
    finally:
        for future in futures:
            future.cancel()


def _with_progress(items: Sequence[Any], label: str) -> Any:
    """Show a bar to someone who is watching, once the work has taken two seconds."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if len(items) < 2 or not watched:
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, delay=2, leave=False)
