"""The errors and warnings that marketlab raises."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Integral
from pathlib import Path
from types import FrameType
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


class MarketLabError(Exception):
    """Base class of every error that marketlab raises."""


class DataError(MarketLabError, ValueError):
    """The data cannot be used as they are."""


class SpecificationError(MarketLabError, ValueError):
    """The model or its arguments are invalid, or not identified."""


class ConvergenceError(MarketLabError, RuntimeError):
    """A solver did not reach an answer that it could verify."""


class UnknownLabelError(MarketLabError, KeyError):
    """A market, firm, product, plant, country or column is not in the data."""

    def __str__(self) -> str:
        # KeyError would show the message in quotes.
        return str(self.args[0])


class MarketLabWarning(UserWarning):
    """Base class of every warning that marketlab gives."""


class DataWarning(MarketLabWarning):
    """Rows or columns were set aside, or an input looks like a mistake."""


class InferenceWarning(MarketLabWarning):
    """A statistical conclusion is weaker than it looks."""


class EquilibriumWarning(MarketLabWarning):
    """An equilibrium needs care: products exit, or it is unstable or no profit maximum."""


class ExtrapolationWarning(MarketLabWarning):
    """A counterfactual takes output outside the range that the data show."""


def warn(message: str, category: type[MarketLabWarning] = DataWarning) -> None:
    """Warn at the first line of the call stack that is the user's own."""
    if (notes := _noted.get()) is not None and message not in notes:
        notes.append(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, "<string>")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def noting() -> Iterator[list[str]]:
    """List the warnings given inside the block, so that a result can keep them."""
    notes: list[str] = []
    token = _noted.set(notes)
    try:
        yield notes
    finally:
        _noted.reset(token)


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Join the first few items for a message, and count the rest."""
    rest = iter(items)
    shown = ", ".join(str(item) for item in islice(rest, most))
    hidden = sum(1 for _ in rest)
    return f"{shown} and {hidden:,} more" if hidden else shown


def counted(number: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Refuse an option that is not among its choices."""
    if value not in choices:
        allowed = ", ".join(repr(choice) for choice in choices)
        raise SpecificationError(f"{name}={value!r} is not an option. Choose from {allowed}.")


def check_number(name: str, value: Any) -> float:
    """Return an argument as a finite float, or say why it is not one."""
    try:
        number = float("nan") if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = float("nan")
    if not abs(number) < float("inf"):
        raise SpecificationError(f"{name} must be a finite number, not {value!r}.")
    return number


def check_flag(name: str, value: Any) -> bool:
    """Text such as "no" would otherwise count as true."""
    check_choice(name, value, (False, True))
    return bool(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise SpecificationError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def check_level(level: Any) -> None:
    if not 0.5 <= check_number("level", level) < 1:
        raise SpecificationError(f"level is a confidence level, such as 0.95, not {level}.")
