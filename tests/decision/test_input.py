"""The forms that input may take, and the errors for bad input."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fpt
from boundaries import Sampled
from fpt._engines.trials import span_tables
from fpt._engines.trials.outcomes import ImpossibleModelError
from fpt.decision import DDM

CHOICES = [
    ["upper", "lower", "upper"],
    np.array(["Upper", " lower", "UPPER"]),
    [True, False, True],
    (1, 0, 1),
    np.array([1.0, -1.0, 1.0], np.float32),
    ["upper", 0, True],
    pd.Series([1, 0, 1], dtype="Int64", index=[7, 3, 5]),
    pd.Series([True, False, True], dtype="boolean"),
    pd.Series(["upper", "lower", "upper"], dtype="category"),
    pd.Series(["upper", "lower", "upper"], dtype="string"),
]


@pytest.mark.parametrize("choices", CHOICES, ids=repr)
def test_choices_as_people_write_them(choices):
    model = DDM(pd.Series([1, 2, 3]), 1)
    expected = [DDM(drift, 1.0).pdf(0.5, face) for drift, face in ((1.0, "upper"), (2.0, "lower"), (3.0, "upper"))]
    assert model.pdf(pd.Series([0.5] * 3), choices).tolist() == expected


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (["upper", "left"], "choice in row 1 is 'left', which is no known choice"),
        ([1, 2], "choice in row 1 is 2, which"),
        (0.5, "choice is 0.5, which"),
        ([1.0, np.nan], "row 1 is missing"),
        (["upper", None], "row 1 is missing"),
        (pd.Series([True, None], dtype="boolean"), "row 1 is missing"),
        (np.ma.array([1, 0], mask=[False, True]), "row 1 is missing"),
        ([1, 0, -1], "both 0 in row 1 and -1 in row 2"),
    ],
)
def test_a_bad_choice_is_named(choices, message):
    with pytest.raises(ValueError, match=message):
        DDM(1.0, 1.0).pdf(0.5, choices)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bound": 0.0}, "bound must be positive"),
        ({"bound": [-1.0, 1.0]}, r"in trial 0, bound must be positive, got -1.0. .* tuple \(lower, upper\)"),
        ({"bound": (1.0, -1.0)}, r"must be \(lower, upper\)"),
        ({"bound": lambda t: t}, "bound must be positive"),
        ({"bound": np.inf}, "bound must be finite"),
        ({"drift": [0.0, np.nan]}, "in trial 1, drift must be finite"),
        ({"start": 1.0}, "start=1.0 must lie between the bounds"),
        ({"start": 0.5, "start_width": 1.1}, "reaches past a bound"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"drift_sd": -1}, "drift_sd must not be negative"),
        ({"start_width": -1}, "start_width must not be negative"),
        ({"nondecision_width": -1}, "nondecision_width must not be negative"),
        ({"nondecision": -0.1}, "nondecision must not be negative"),
        ({"nondecision": 0.1, "nondecision_width": 0.3}, "at least half of nondecision_width"),
        ({"lapse": 2, "lapse_window": 1}, "lapse is a share"),
        ({"lapse": 0.1, "lapse_window": 0}, "lapse_window must be positive"),
        ({"drift": 1e200}, "out of all proportion"),
    ],
)
def test_numbers_that_make_no_model(arguments, message):
    with pytest.raises(ImpossibleModelError, match=message):
        DDM(**{"drift": 1.0, "bound": 1.0} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lapse": 0.1}, "needs a lapse_window"),
        ({"drift": [1, 2], "start": [0, 0, 0]}, "drift has 2, start has 3"),
        ({"bound": ([-1, -2], [1, 2, 3])}, "bound has 2, bound has 3"),
        ({"drift": np.ones((2, 2))}, "one for each trial, got shape"),
        ({"drift": []}, "one for each trial, got shape"),
        ({"bound": (1, 2, 3)}, "use an array"),
        ({"leak": np.cos}, "Only drift and bound may move"),
        ({"drift": "fast"}, "drift must be made of real numbers"),
        ({"start": None}, "start must be made of real numbers"),
    ],
)
def test_mistakes_that_no_search_should_pass_over(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        DDM(**{"drift": 1.0, "bound": 1.0} | arguments)
    assert not isinstance(caught.value, ImpossibleModelError)


def test_bad_questions():
    with pytest.raises(ValueError, match="rt must not be NaN, got nan at index 1"):
        DDM(1.0, 1.0).pdf([0.5, np.nan], 1)
    with pytest.raises(ValueError, match="the model has 3 trials"):
        DDM([1, 2, 3], 1.0).pdf([0.5, 0.6], 1)
    with pytest.raises(ValueError, match="drift is sampled up to t=1.0"):
        DDM(Sampled([0, 1], [0, 1]), 1.0).pdf(2.0, 1)
    with pytest.raises(ValueError, match="bound is NaN at t=1"):
        DDM(1.0, lambda t: 1 + np.sqrt(1 - t)).pdf(2.0, 1)
    with pytest.raises(ValueError, match="the times must be finite"):
        DDM(lambda t: np.array([1, 2]) * t, 1.0).cdf(np.inf, 1)
    with pytest.raises(ValueError, match="n must be at least 1"):
        DDM(1.0, 1.0).simulate(0)
    with pytest.raises(fpt.BudgetError, match="GB of memory.*in parts"):
        DDM(1.0, 1.0).simulate(10**15)


def test_a_table_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(span_tables, "MOST_TABLE_VALUES", 1000)
    with pytest.raises(fpt.BudgetError, match="one model for each group"):
        DDM(lambda t: np.arange(100) * np.cos(t), 1.0).simulate()


def test_a_model_keeps_its_own_copy_and_pickles():
    drifts = np.array([1.0, 2.0])
    model = DDM(drifts, (-1.0, np.cos), lapse=0.1, lapse_window=2.0)
    drifts[:] = 0
    assert model.drift.tolist() == [1.0, 2.0]
    assert model.bound == (-1.0, np.cos)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).pdf(0.5, 1), model.pdf(0.5, 1))
    with pytest.raises(AttributeError, match="immutable"):
        model.leak = 1.0


def test_the_module_loads_at_its_first_use():
    program = "import fpt, sys; assert 'fpt.decision' not in sys.modules; fpt.decision.DDM"
    subprocess.run([sys.executable, "-c", program], check=True)
