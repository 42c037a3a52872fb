"""Formulas are arithmetic, and nothing else."""

import contextlib
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpt._cli.formula import FUNCTIONS, Formula

TIMES = [0.25, 0.5, 0.75]


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("1 + 0.5*sqrt(t)", lambda t: 1 + 0.5 * math.sqrt(t)),
        ("1 + 2*t^2", lambda t: 1 + 2 * t**2),
        ("-t**2 - 2^-t", lambda t: -(t**2) - 2**-t),
        ("2^t^2", lambda t: 2 ** (t**2)),
        (" 1 − 2×π·t\n / 1_000", lambda t: 1 - 2 * math.pi * t / 1000),
        ("t % 0.5 + e", lambda t: t % 0.5 + math.e),
        ("where(t < 0.5, 1, inf)", lambda t: 1 if t < 0.5 else math.inf),
        ("2 if 0.25 < t <= 0.5 else 3", lambda t: 2 if 0.25 < t <= 0.5 else 3),
        ("(t > 0.3 and t < 0.6 or t >= 0.75) - (t < 1)", lambda t: (t > 0.3) - 1),
        (
            "min(t, 0.6, 2*t) + max(t, 0.5) + clip(t, 0.3, 0.6)",
            lambda t: min(t, 0.6) + max(t, 0.5) + np.clip(t, 0.3, 0.6),
        ),
        ("hypot(t, 2) + atan2(t, 2) + abs(-t) * sign(-t)", lambda t: math.hypot(t, 2) + math.atan2(t, 2) - t),
        ("3", lambda t: 3),
        *[(f"{name}(t)", getattr(math, name)) for name in FUNCTIONS if hasattr(math, name) and FUNCTIONS[name][1] == 1],
    ],
)
def test_value_is_that_of_python(text, function):
    formula = pickle.loads(pickle.dumps(Formula(text)))
    assert formula(TIMES) == pytest.approx([function(t) for t in TIMES], rel=1e-14)
    assert formula(0.5).shape == ()


def test_constants_are_folded_and_limits_are_passed_through():
    assert Formula("sqrt(16) / 2^3").constant == 0.5
    assert Formula("0 * t").constant is None
    assert Formula("exp(-1/t)")(0.0) == 0


def test_vectors():
    spots = np.array([[90.0, 120.0], [130.0, 110.0]])  # Square, so that broadcasting could go wrong unseen.
    assert Formula("max(100 - min(s), 0) + s[1]", ("s",))(spots).tolist() == [130, 110]
    assert Formula("mean(s) + sum(s)", ("s",))(spots).tolist() == [315, 360]
    assert Formula("max(s - 100, 0)", ("s",))(spots[:, 0]).tolist() == [0, 30]
    assert Formula("sum(t * x)", ("t", "x"))([1.0, 2.0], spots).tolist() == [210, 480]
    with pytest.raises(ValueError, match="gives a vector"):
        Formula("s - 100", ("s",))(spots)
    with pytest.raises(ValueError, match=r"uses s\[2\], but s has 2 components"):
        Formula("s[2]", ("s",))(spots)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sqr(t)", "unknown function 'sqr'. Did you mean 'sqrt'"),
        ("T + 1", "unknown name 'T'. Did you mean 't'"),
        ("x[0]", "only numbers"),
        ("print(t)", "unknown function 'print'"),
        ("np.sin(t)", "leave out 'np.'"),
        ("t.real", "only numbers"),
        ("(lambda: 1)()", "only numbers"),
        ("[t for t in (1, 2)]", "only numbers"),
        ("'a' * 9", "only numbers"),
        ("1j", "only numbers"),
        ("1 << 9", "only numbers"),
        ("sin(t, out=t)", "only numbers"),
        ("sin(t, t)", "sin takes 1 argument, got 2"),
        ("2t", r"Write products with \*"),
        ("", "cannot be read"),
        ("0,5*t", "decimals with a point"),
        ("1/0 + t", "undefined"),
        ("sqrt(-1)", "undefined"),
        ("9**9**9", "beyond the limit of 100"),
        ("t^101", "beyond the limit of 100"),
        ("(1e9^100)^100", "too large"),
        pytest.param("9" * 400, "too large", id="long number"),
        pytest.param("t+" * 1000 + "t", "the limit is 2,000", id="long"),
        pytest.param("sin(" * 150 + "t" + ")" * 150, "operations deep", id="calls"),
        pytest.param("-" * 1990 + "t", "operations deep", id="signs"),
        pytest.param("(" * 900 + "t" + ")" * 900, "nested", id="brackets"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        Formula(text)


_TOKENS = [*"t12.()[],+-*/^<%e ", "min(", "sqrt(", "where(", " if ", " else ", " and ", "inf", "\0"]


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.lists(st.sampled_from(_TOKENS), max_size=8).map("".join))
def test_any_text_is_refused_or_gives_a_number_for_each_time(text):
    formula = None
    with contextlib.suppress(ValueError):
        formula = Formula(text)
    assert formula is None or formula(TIMES).shape == (3,)
