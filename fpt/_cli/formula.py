"""Formulas in problem files. The text is parsed, never run: only the operations in these tables can happen."""

import ast
import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, brief
from .spelling import unknown

MAX_LENGTH = 2000
MAX_DEPTH = 100
MAX_EXPONENT = 100
LARGEST_NUMBER = 1e308  # A larger integer may not fit a float.
_LONGEST_QUOTED = 60


def _erf(x: Floats) -> Floats:
    from scipy.special import erf

    return erf(x)


CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_FROM_NUMPY = "sqrt exp expm1 log log1p log2 log10 abs sign floor ceil sin cos tan asin acos atan sinh cosh tanh"
# Every value has a last axis of components, of length 1 unless it is a vector such as x.
_OF_ONE: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _FROM_NUMPY.split()} | {
    "ln": np.log,
    "erf": _erf,
    "sum": lambda x: x.sum(axis=-1, keepdims=True),
    "mean": lambda x: x.mean(axis=-1, keepdims=True),
    "norm": lambda x: np.linalg.norm(x, axis=-1, keepdims=True),
}
# The function, and the fewest and the most arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int, float]] = {name: (f, 1, 1) for name, f in _OF_ONE.items()} | {
    "min": (lambda x, *more: reduce(np.minimum, more, x) if more else x.min(axis=-1, keepdims=True), 1, math.inf),
    "max": (lambda x, *more: reduce(np.maximum, more, x) if more else x.max(axis=-1, keepdims=True), 1, math.inf),
    "pow": (np.power, 2, 2),
    "hypot": (np.hypot, 2, 2),
    "atan2": (np.atan2, 2, 2),
    "clip": (np.clip, 3, 3),
    "where": (np.where, 3, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Not: np.logical_not,
    ast.And: lambda *parts: reduce(np.logical_and, parts),
    ast.Or: lambda *parts: reduce(np.logical_or, parts),
}
_TYPESET = str.maketrans({"^": "**", "\u2212": "-", "\u2013": "-", "×": "*", "·": "*", "π": "pi"})

# What is often typed, and what to type instead.
_SLIPS = (
    (r"(?<![<>=!])=(?!=)", "Write a test of equality with ==, as in subject == 1"),
    (r"%\s*$", "Write a percentage as a fraction, as in 0.05"),
    ("[√²³]", "Write roots and powers as in sqrt(t) and t^2"),
    (r"[\d)]\s*[A-Za-z(]", "Write products with *, as in 2*sqrt(t)"),
)


class Variable(NamedTuple):
    name: str
    component: int | None = None


class Operation(NamedTuple):
    function: Callable[..., Any]
    operands: list["Node"]


Node = Floats | Variable | Operation


class Formula(Frozen):
    """A function given as text. The variable t is a time, and any other has one state in each row.

    Examples
    --------
    >>> Formula("1 + t^2 / 2")([0.0, 2.0]).tolist()
    [1.0, 3.0]
    >>> Formula("5 - norm(x) - t * x[0]", ("t", "x"))([1.0], [[3.0, 4.0]]).tolist()
    [-3.0]
    """

    text: str
    variables: tuple[str, ...]
    _root: Node
    _known: Mapping[str, Floats] = {}  # The values of names that are no variables.

    def __init__(self, text: str, variables: tuple[str, ...] = ("t",)) -> None:
        self._set(text=text, variables=variables)
        try:
            self._set(_root=self._translate(_parse(text), 0))
        except ValueError as error:
            raise ValueError(f"in the formula {brief(text)}: {error}") from None

    @property
    def constant(self) -> float | None:
        """The value, if no variable appears."""
        return self._root.item() if isinstance(self._root, np.ndarray) else None

    def __call__(self, *arguments: ArrayLike) -> Floats:
        values = dict(self._known)
        for name, argument in zip(self.variables, arguments, strict=True):
            array = np.asarray(argument, dtype=np.float64)
            values[name] = array[..., None] if name == "t" or array.ndim < 2 else array
        with np.errstate(all="ignore"):  # exp(-1/t) is fine at 0, and the caller reports a NaN with its time.
            result = self._evaluate(self._root, values)
        if result.shape[-1] > 1:
            vector = self.variables[-1]
            raise ValueError(
                f"the formula {brief(self.text)} gives a vector: use {vector}[0], or min, max, sum or norm"
            )
        return result[..., 0] + np.zeros(values[self.variables[0]].shape[:-1])

    def __reduce__(self) -> tuple[type, tuple[str, tuple[str, ...]]]:
        return Formula, (self.text, self.variables)

    def __repr__(self) -> str:
        return f"the formula {self.text!r}"

    def _evaluate(self, node: Node, values: dict[str, Floats]) -> Floats:
        if isinstance(node, Operation):
            return np.asarray(node.function(*(self._evaluate(part, values) for part in node.operands)), np.float64)
        if not isinstance(node, Variable):
            return node
        value = values[node.name]
        if node.component is None:
            return value
        if node.component >= value.shape[-1]:
            raise ValueError(
                f"the formula {brief(self.text)} uses {node.name}[{node.component}], "
                f"but {node.name} has {value.shape[-1]} components, counted from 0"
            )
        return value[..., node.component, None]

    def _operation_of(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        return _operation_of(node)

    def _is_vector(self, name: str) -> bool:
        return name in self.variables and name != "t"

    def _translate(self, node: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise ValueError(f"it is more than {MAX_DEPTH} operations deep")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if abs(value) > LARGEST_NUMBER:
                    raise ValueError("a number is too large")
                return np.array([float(value)])
            case ast.Name(id=name):
                if name not in (*self.variables, *CONSTANTS):
                    raise unknown("name", name, [*self.variables, *CONSTANTS])
                return Variable(name) if name in self.variables else np.array([CONSTANTS[name]])
            case ast.Subscript(ast.Name(id=name), ast.Constant(value=int() as i)) if self._is_vector(name):
                return Variable(name, int(i))
        function, parts = self._operation_of(node)
        operands = [self._translate(part, depth + 1) for part in parts]
        if function is np.power and isinstance(operands[1], np.ndarray) and abs(operands[1][0]) > MAX_EXPONENT:
            raise ValueError(f"the power {operands[1][0]:g} is beyond the limit of {MAX_EXPONENT}")
        if not all(isinstance(operand, np.ndarray) for operand in operands):
            return Operation(function, operands)
        try:
            with np.errstate(all="raise", under="ignore"):
                return self._evaluate(Operation(function, operands), {})
        except FloatingPointError:
            raise ValueError(f"{ast.unparse(node)[:_LONGEST_QUOTED]} is undefined or too large") from None


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    # Python's parser warns of escapes in quotes and of "1if", and silencing it would silence every thread.
    if "\\" in text:
        raise ValueError("it has a backslash. Write functions as in sqrt(t)")
    spaced = re.sub(r"(?<=[\d.])(?=and|else|for|if|in|is|not|or)", " ", text.translate(_TYPESET))
    try:
        return ast.parse(" ".join(spaced.split()), mode="eval").body
    except (RecursionError, MemoryError):
        raise ValueError(f"it is more than {MAX_DEPTH} operations deep") from None
    except SyntaxError as error:
        advice = next((f". {advice}" for pattern, advice in _SLIPS if re.search(pattern, text)), "")
        raise ValueError(f"it cannot be read ({error.msg if text.strip() else 'it is empty'}){advice}") from None


def _operation_of(node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
    """The function that a piece of syntax stands for, and its operands."""
    match node:
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            tests = [_OPERATORS[type(op)] for op in ops]

            def chain(*parts: Floats) -> Any:
                return reduce(np.logical_and, (test(*pair) for test, pair in zip(tests, pairwise(parts), strict=True)))

            return chain, [left, *others]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], [operand]
        case ast.BoolOp(connective, parts):
            return _OPERATORS[type(connective)], parts
        case ast.IfExp(test, body, otherwise):
            return np.where, [test, body, otherwise]
        case ast.Call(ast.Name(id=name), arguments, []):
            if name not in FUNCTIONS:
                raise unknown("function", name, FUNCTIONS)
            function, fewest, most = FUNCTIONS[name]
            if not fewest <= len(arguments) <= most:
                raise ValueError(f"{name} takes {fewest} argument{'s' * (fewest > 1)}, got {len(arguments)}")
            return function, arguments
        case ast.Call(ast.Attribute(ast.Name(id="np" | "numpy" | "math" as module))) | ast.Attribute(
            ast.Name(id="np" | "numpy" | "math" as module)
        ):
            raise ValueError(f"leave out '{module}.', as in sqrt(t) and pi")
        case ast.Tuple():
            raise ValueError("it has a stray comma. Write decimals with a point, and a vector as a list")
    raise ValueError("only numbers, arithmetic, comparisons and plain calls such as sqrt(t) are allowed")
