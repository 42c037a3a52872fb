"""How a sweep over extreme parameters is judged. A family of problems joins by yielding `Case`s."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import fpt

# The interval of 4.9 standard errors: a long sweep has thousands of right answers, and none may fail by chance.
CONFIDENCE = 1 - 1e-6
# The closed forms are themselves rounded.
RELATIVE_ROUNDING = 1e-9
MOST_DECLINED_IF_ORDINARY = 0.02


@dataclass(frozen=True)
class Case:
    """One call with a known answer. It is `ordinary` if users meet such parameters."""

    label: str
    solve: Callable[[], fpt.Estimate]
    exact: float
    ordinary: bool


@dataclass
class Tally:
    """The outcomes of a sweep: for each kind, a list of (case, what happened)."""

    right: list = field(default_factory=list)
    wrong: list = field(default_factory=list)
    warned: list = field(default_factory=list)
    refused: list = field(default_factory=list)

    def declined(self, ordinary):
        return [(case.label, why) for case, why in self.warned + self.refused if case.ordinary == ordinary]

    def count(self, ordinary):
        return sum(case.ordinary == ordinary for case, _ in self.right + self.wrong + self.warned + self.refused)

    def __str__(self):
        return (
            f"{len(self.right)} right, {len(self.wrong)} wrong, {len(self.warned)} warned, {len(self.refused)} refused;"
            f" {len(self.declined(True))} of {self.count(True)} ordinary cases declined"
        )


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def tally_of(cases):
    tally = Tally()
    for case in cases:
        with warnings.catch_warnings():
            warnings.simplefilter("error", fpt.AccuracyWarning)
            try:
                estimate = case.solve()
                low, high = estimate.interval(CONFIDENCE)
            except fpt.AccuracyWarning as warning:
                tally.warned.append((case, str(warning)))
            except (ValueError, fpt.BudgetError) as error:
                tally.refused.append((case, str(error)))
            else:
                rounding = RELATIVE_ROUNDING * abs(case.exact)
                kind = tally.right if low - rounding <= case.exact <= high + rounding else tally.wrong
                kind.append((case, f"{estimate}, against {case.exact}"))
    return tally


def assert_honest(cases, most_declined_if_extreme):
    """No answer is wrong, and few are declined by an error or a warning: refusing is no way to pass."""
    tally = tally_of(cases)
    print(tally)
    assert tally.count(True) > 0 and tally.count(False) > 0
    assert not [(case.label, outcome) for case, outcome in tally.wrong]
    assert len(tally.declined(True)) < MOST_DECLINED_IF_ORDINARY * tally.count(True), tally.declined(True)
    assert len(tally.declined(False)) <= most_declined_if_extreme * tally.count(False), tally.declined(False)
