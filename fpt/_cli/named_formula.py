"""Formulas that also speak of a model's parameters and of the columns of a table."""

import ast
import copy
from collections.abc import Callable, Collection, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from .._boundaries import Floats, brief
from .formula import CONSTANTS, Formula, Node, Operation, Variable
from .spelling import unknown

_NEGATIONS = (ast.NotEq, ast.NotIn)


class NamedFormula(Formula):
    """The values of its `names` are given later. A test of a missing number is missing too, unless others decide it.

    Attributes
    ----------
    numbers : list of str
        The names that it computes with.
    labels : dict
        For each name that it compares with text, those texts. A missing text is "".
    gaps : list of str
        The names of which it asks whether they are missing.

    Examples
    --------
    >>> formula = NamedFormula("rt < 2 and side == 'left'", (), ["rt", "side"])
    >>> formula.given({"rt": [1.0, np.nan, np.nan], "side": ["left", "left", "right"]}).tolist()
    [1.0, nan, 0.0]
    """

    names: Collection[str]
    numbers: list[str]
    labels: dict[str, list[str]]
    gaps: list[str]
    _tests: dict[str, tuple[str, list[str]]]
    _used_variables: set[str]

    def __init__(self, text: str, variables: tuple[str, ...], names: Collection[str]) -> None:
        self._set(names=names, numbers=[], labels={}, gaps=[], _tests={}, _used_variables=set())
        super().__init__(text, variables)

    @property
    def is_function(self) -> bool:
        """Whether a variable, such as the time, appears in it."""
        return bool(self._used_variables)

    def given(self, values: Mapping[str, Any]) -> Any:
        """A function of the variables if any appears. Otherwise a number, or an array if some value is one."""
        known = {name: np.asarray(values[name], np.float64)[..., None] for name in self.numbers}
        for key, (name, labels) in self._tests.items():
            texts = np.asarray(values[name], object)
            known[key] = np.where(texts == "", np.nan, np.isin(texts, labels))[..., None]
        for name in self.gaps:
            column = np.asarray(values[name])
            is_missing = np.isnan(column) if column.dtype.kind == "f" else column == ""
            known[f"missing({name})"] = np.asarray(is_missing, np.float64)[..., None]
        if self.is_function:
            function = copy.copy(self)
            function._set(_known=known)
            return function
        with np.errstate(all="ignore"):
            result = self._evaluate(self._root, known)[..., 0]
        return result if result.ndim else float(result)

    def __copy__(self) -> "NamedFormula":
        twin = object.__new__(NamedFormula)
        twin._set(**vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedFormula, (self.text, self.variables, self.names), {"_known": self._known}

    def _translate(self, node: ast.expr, depth: int) -> Node:
        match node:
            case ast.Name(id=name) if name in self.variables:
                self._used_variables.add(name)
            case ast.Name(id=name) if name in self.names:
                self.numbers.extend({name} - set(self.numbers))
                return Variable(name)
            case ast.Name(id=name) if name not in CONSTANTS:
                raise unknown("name", name, [*self.variables, *self.names])
            case ast.Call(ast.Name(id="missing"), [ast.Name(id=name)], []):
                if name not in self.names:
                    raise unknown("column", name, self.names)
                self.gaps.append(name)
                return Variable(f"missing({name})")
            case ast.Constant(value=bool() as truth):
                return np.array([float(truth)])
            case ast.Compare(ast.Name(id=name), [test], [other]) if labels := _labels_in(test, other):
                if name not in self.names:
                    raise unknown("column", name, self.names)
                self.labels.setdefault(name, []).extend(labels)
                self._tests[key := f"{name} in {labels}"] = name, labels
                return Operation(_negated, [Variable(key)]) if isinstance(test, _NEGATIONS) else Variable(key)
            case ast.Constant(value=str() as label):
                raise ValueError(f"text may only be compared with a column, as in stimulus == {brief(label)}")
        return super()._translate(node, depth)

    def _operation_of(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        match node:
            case ast.Compare(left, [ast.In() | ast.NotIn() as test], [ast.List(others) | ast.Tuple(others)]):
                return partial(_unless_missing, partial(_is_among, isinstance(test, ast.In))), [left, *others]
            case ast.UnaryOp(ast.Not(), operand):
                return _negated, [operand]
            case ast.BoolOp(connective, parts):
                return partial(_joined, isinstance(connective, ast.Or)), parts
        function, parts = super()._operation_of(node)
        if function is np.where:
            return _chosen, parts
        return partial(_unless_missing, function) if isinstance(node, ast.Compare) else function, parts


def _labels_in(test: ast.cmpop, other: ast.expr) -> list[str]:
    """The texts that a name is compared with, if it is."""
    if isinstance(test, ast.In | ast.NotIn) and isinstance(other, ast.List | ast.Tuple):
        entries = other.elts
    else:
        entries = [other] if isinstance(test, ast.Eq | ast.NotEq) else []
    labels = [entry.value for entry in entries if isinstance(entry, ast.Constant) and isinstance(entry.value, str)]
    return labels if len(labels) == len(entries) else []


def _any(tests: Any) -> Any:
    return reduce(np.logical_or, tests, False)


def _unless_missing(test: Callable[..., Any], *operands: Floats) -> Floats:
    return np.where(_any(map(np.isnan, operands)), np.nan, test(*operands))


def _is_among(is_wanted: bool, value: Floats, *others: Floats) -> Any:
    return _any(value == other for other in others) == is_wanted


def _negated(truth: Floats) -> Floats:
    return _unless_missing(np.logical_not, truth)


def _joined(deciding: bool, *truths: Floats) -> Floats:
    """One part that is true decides an `or`, and one that is false decides an `and`."""
    is_decided = _any(((truth != 0) == deciding) & ~np.isnan(truth) for truth in truths)
    return np.where(is_decided, deciding, np.where(_any(map(np.isnan, truths)), np.nan, not deciding))


def _chosen(test: Floats, if_true: Floats, if_false: Floats) -> Floats:
    return np.where(np.isnan(test), np.nan, np.where(test, if_true, if_false))
