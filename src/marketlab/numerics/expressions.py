"""Arithmetic on named arrays, written as text. The text is walked, never run as code."""

import ast
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from marketlab.errors import SpecificationError

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}


def calculate(expression: str, lookup: Callable[[str], Any]) -> Any:
    """Evaluate + - * / **, log, exp and sqrt over the names that `lookup` supplies."""

    def walk(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name):
                return lookup(name)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](walk(left), walk(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](walk(operand))
            case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](walk(argument))
        raise SpecificationError(
            f"{ast.unparse(node)!r} is not allowed in {expression!r}. Use columns, numbers, "
            "+ - * / **, log, exp and sqrt."
        )

    with np.errstate(all="ignore"):
        return walk(_parse(expression))


def variables(expression: str) -> list[str]:
    """The names that an expression looks up."""
    names: dict[str, float] = {}
    calculate(expression, lambda name: names.setdefault(name, 1.0))
    return list(names)


@lru_cache(maxsize=256)
def _parse(expression: str) -> ast.expr:
    try:
        return ast.parse(expression.strip(), mode="eval").body
    except SyntaxError as error:
        raise SpecificationError(f"{expression!r} is not a valid expression.") from error
