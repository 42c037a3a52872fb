"""Every way of writing the data gives one fit, and bad data gets an error that names the row and the cause."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import fpt
from boundaries import Between
from fpt._fitting.ranges import MOST_PARAMETERS
from fpt.decision import DDM
from fpt.neuro import LIF

from .models import RANGES, plain_fit, trials, values

CODINGS = {
    "booleans": lambda faces: faces == 1,
    "signs": lambda faces: 2 * faces - 1,
    "floats": lambda faces: faces.astype(float).tolist(),
    "names": lambda faces: np.where(faces, "upper", "lower"),
    "capitals": lambda faces: pd.Series(np.where(faces, "Upper", " LOWER")),
    "categories": lambda faces: pd.Series(np.where(faces, "upper", "lower"), dtype="category"),
    "nullable": lambda faces: pd.Series(faces == 1, dtype="boolean"),
}


@pytest.mark.parametrize("coding", CODINGS)
def test_any_coding_of_the_choices_gives_the_same_fit(coding):
    times, faces = trials()
    fit = fpt.fit(DDM, RANGES, pd.Series(times, dtype="Float64"), CODINGS[coding](faces), rng=0)
    np.testing.assert_array_equal(values(fit), values(plain_fit()))


def test_the_choice_of_a_censored_trial_is_not_read():
    times, faces = trials()
    is_late = times > 1
    fits = [
        fpt.fit(DDM, RANGES, np.minimum(times, 1), np.where(is_late, mark, faces), censored=is_late, rng=0)
        for mark in (faces, np.nan, -1, None)
    ]
    assert len({fit.log_likelihood for fit in fits}) == 1


def with_entry(column, value):
    return [*column[:7], value, *column[8:]]


def model(drift, bound, nondecision, group, x):
    return DDM(drift + 0 * x, bound, nondecision=nondecision)


def fit_with(**changes):
    times, faces = trials()
    columns = {"times": times, "faces": faces, "censored": [False] * 400, "group": ["a"] * 400, "x": np.ones(400)}
    columns |= {name: change(columns[name]) for name, change in changes.items()}
    design = {"conditions": {"group": columns.pop("group")}, "regressors": {"x": columns.pop("x")}}
    return fpt.fit(model, RANGES | {"nondecision": (0.1, 1)}, **columns, **design, rng=0)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("times", np.nan, "the time is missing"),
        ("times", None, "the time is missing"),
        ("times", pd.NA, "the time is missing"),
        ("times", -0.5, "the time -0.5 is negative"),
        ("times", np.inf, "the time is infinite"),
        ("times", "slow", "'slow', which is not a number"),
        ("times", 0.05, "no parameters in the ranges can explain the response at 0.05. Give the model a lapse"),
        ("faces", 2, "the choice 2 is unknown"),
        ("faces", "left", "the choice 'left' is unknown"),
        ("faces", np.nan, "the choice is missing"),
        ("faces", -1, "both 0 and -1"),
        ("censored", 2, "not True or False"),
        ("group", None, "the condition group is missing"),
        ("x", np.nan, "the regressor x is missing"),
        ("x", np.inf, "the regressor x is infinite"),
    ],
)
def test_an_error_names_the_row_and_the_cause(column, value, cause):
    with pytest.raises(ValueError, match=f"^row 7: .*{cause}") as caught:
        fit_with(**{column: lambda entries: with_entry(entries, value)})
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.row, error.column, str(error)) == (7, column, f"row 7: {error.cause}")


def test_a_row_of_pandas_is_named_by_its_label_too():
    with pytest.raises(ValueError, match=r"row 7 \(label 1007\): the time -1.0 is negative"):
        fit_with(times=lambda times: pd.Series(with_entry(times, -1.0), index=1000 + np.arange(400)))


def test_a_masked_time_is_missing():
    with pytest.raises(ValueError, match="row 7: the time is missing"):
        fit_with(times=lambda times: np.ma.masked_array(times, np.arange(400) == 7))


@pytest.mark.parametrize("column", ["times", "faces", "censored", "group", "x"])
def test_columns_of_unequal_length_are_refused(column):
    with pytest.raises(ValueError, match=f"unequal lengths.*{column} has 399.*row 399"):
        fit_with(**{column: lambda entries: entries[:-1]})


def test_columns_in_different_orders_are_refused():
    with pytest.raises(ValueError, match="same labels in different orders"):
        fit_with(times=lambda times: pd.Series(times).sort_values(), faces=pd.Series)


def test_a_trial_that_only_the_end_of_a_range_explains_is_fitted_and_named():
    times, faces = trials()
    with pytest.warns(fpt.FitWarning) as caught:
        fpt.fit(DDM, RANGES, with_entry(times, 1e-5), faces, rng=0)
    assert any("row 7: the model all but rules out" in str(each.message) for each in caught)


def test_milliseconds_against_ranges_in_seconds_get_a_warning():
    times, faces = trials()
    for function, ranges in [
        (DDM, RANGES | {"lapse": 0.02, "lapse_window": 3.0}),
        (lambda drift, bound: (fpt.Wiener(drift), Between(-bound, bound)), {"drift": (-5, 5), "bound": (0.2, 3)}),
    ]:
        with pytest.warns(fpt.FitWarning) as caught:
            fpt.fit(function, ranges, 1000 * times, faces, rng=0)
        assert "milliseconds" in str(caught[0].message)


@pytest.mark.parametrize(("tau", "warns"), [(0.02, True), (20.0, False)])
def test_spike_times_in_milliseconds_get_a_warning_unless_tau_is_too(tau, warns):
    def cell(drive):
        return LIF(tau, 20, 10, drive, 4.0)

    train = 1000 * LIF(0.02, 20, 10, 18, 4.0).spike_trains(5.0, rng=0)[0]
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        fit = fpt.fit(cell, {"drive": (5, 40)}, train, rng=0)
    assert any("milliseconds" in note for note in fit.notes) == warns


def test_milliseconds_against_ranges_in_milliseconds_get_none():
    times, faces = trials()
    fit = fpt.fit(DDM, {"drift": (-1, 1), "bound": (1, 100), "nondecision": (0, 1000)}, 1000 * times, faces, rng=0)
    assert not fit.notes
    assert fit.log_likelihood == pytest.approx(plain_fit().log_likelihood - 400 * np.log(1000), abs=1e-4)


@pytest.mark.parametrize(
    ("function", "ranges", "options", "message"),
    [
        (DDM, RANGES | {"drift": (5, -5)}, {}, "range of drift must have its lower end first"),
        (DDM, RANGES | {"drift": (0, np.inf)}, {}, "range of drift must be finite"),
        (DDM, RANGES | {"drift": (0, 1, 2)}, {}, "range of drift must be a pair"),
        (DDM, {"drift": 1, "bound": 1}, {}, "nothing to fit"),
        (DDM, {f"p{k}": (0, 1) for k in range(MOST_PARAMETERS + 1)}, {}, f"at most {MOST_PARAMETERS} parameters"),
        (DDM, RANGES | {"speed": (0, 1)}, {}, "no argument 'speed'"),
        (DDM, {"drift": (0, 1)}, {}, "nothing gives the model's argument 'bound'"),
        (DDM, RANGES, {"conditions": {"drift": np.ones(400)}}, "'drift' is given twice"),
        (DDM, RANGES, {"conditions": {"strat": np.ones(400)}}, "no argument 'strat'"),
        (DDM, RANGES, {"conditions": np.ones(400)}, "conditions must be a dict"),
        (DDM, RANGES, {"no_go": "left"}, "no_go must be one of the faces"),
        (DDM, RANGES, {"no_go": "lower"}, "no_go says is never seen"),
        (DDM, RANGES, {"duration": 3.0}, "duration is for spike trains"),
        (DDM, RANGES | {"start": (4, 5)}, {}, "start"),
        (DDM, RANGES | {"lapse": 0.1}, {}, "lapse_window"),
        (DDM(1.0, 1.0), RANGES, {}, "model must be a function"),
        (lambda drift: fpt.Wiener(drift), {"drift": (0, 1)}, {}, "must return a DDM, a cell, or a pair"),
        (lambda drift: DDM(drift * np.ones(3), 1.0), {"drift": (0, 1)}, {}, "arrays of 3 trials"),
    ],
)
def test_a_bad_call_is_explained(function, ranges, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fpt.fit(function, ranges, *trials(), **options)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1.0, 20.0, 15.0], {}, "row 2: the spike at 15.0 is not later than the one before"),
        ([[1.0, 20.0], [3.0, np.nan]], {}, "train 1, spike 1: the spike time is missing"),
        ([[1.0], [], [4.0]], {}, "no intervals to fit"),
        ([[1.0, 20.0], [3.0, 4.0, 30.0]], {}, "train 1: no parameters .* the interval from 3 to 4"),
        ([[1.0, 20.0], [3.0, 30.0]], {"duration": 25}, "train 1: a spike at 30.0 comes after the duration"),
        ([1.0, 20.0], {"faces": [1, 1]}, "a cell takes no faces"),
        ([1.0, 20.0], {"conditions": {"unused": [1, 2]}}, "unequal lengths"),
    ],
)
def test_bad_spike_trains_are_explained(times, options, message):
    with pytest.raises(ValueError, match=message):
        fpt.fit(lambda drive: LIF(10, 1, 0, drive, 0.5, refractory=2), {"drive": (0, 3)}, times, **options)
