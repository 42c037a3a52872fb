"""A fit says when its numbers cannot be trusted, and gives no standard error that would mislead."""

import numpy as np
import pytest

import fpt
from fpt.decision import DDM

from .models import RANGES, errors, plain_fit, trials, values


def doubtful_fit(function, ranges, message, **columns):
    times, faces = trials()
    with pytest.warns(fpt.FitWarning) as caught:
        fit = fpt.fit(function, ranges, **{"times": times, "faces": faces} | columns, rng=0)
    assert fit.notes == tuple(str(each.message) for each in caught)
    assert all(each.filename == __file__ for each in caught)
    assert any(message in note for note in fit.notes), fit
    assert message in " ".join(repr(fit).split())
    assert not np.isnan([fit.covariance, fit.correlation]).any()
    return fit


def test_a_sound_fit_has_no_notes():
    fit = plain_fit()
    assert (fit.converged, fit.notes, fit.at_limit, fit.unidentified) == (True, (), (), ())


def test_at_the_end_of_its_range_a_parameter_counts_as_fixed():
    fit = doubtful_fit(DDM, RANGES | {"drift": (-1, 0.5)}, "drift is at the upper end of its range, 0.5")
    held = fpt.fit(DDM, RANGES | {"drift": 0.5}, *trials(), rng=0)
    assert (fit.converged, fit.at_limit, fit.unidentified) == (True, ("drift",), ())
    np.testing.assert_allclose(values(fit), [0.5, *values(held)], rtol=1e-4)
    np.testing.assert_allclose(errors(fit), [np.inf, *errors(held)], rtol=0.01)


def test_a_spread_that_the_data_lack_ends_at_zero():
    times, faces = trials()
    # Errors are slow under a spread of drifts, and these are fast.
    columns = {"times": np.where(faces, times, 0.3 + 0.8 * (times - 0.3))}
    fit = doubtful_fit(DDM, RANGES | {"drift_sd": (0, 3)}, "drift_sd is at the lower end", **columns)
    assert (fit.converged, fit.parameters["drift_sd"].value, fit.unidentified) == (True, 0.0, ())


@pytest.mark.parametrize(
    ("function", "extra", "names"),
    [
        (DDM, {"sigma": (0.2, 3)}, ("drift", "bound", "sigma")),
        (lambda more, drift, **rest: DDM(drift + more, **rest), {"more": (-2, 2)}, ("drift", "more")),
        (lambda more, drift, **rest: DDM(drift * more, **rest), {"more": (0.1, 0.3)}, ("drift", "more")),
        (lambda idle, **rest: DDM(**rest), {"idle": (0, 1)}, ("idle",)),
    ],
)
def test_what_the_data_do_not_identify_has_no_error_and_the_rest_keep_theirs(function, extra, names):
    fit = doubtful_fit(function, RANGES | extra, "the data do not identify")
    assert fit.unidentified == names
    assert fit.log_likelihood == pytest.approx(plain_fit().log_likelihood, abs=1e-4)
    for name, estimate in fit.parameters.items():
        expected = np.inf if name in names else plain_fit().parameters[name].stderr
        assert estimate.stderr == pytest.approx(expected, rel=0.01)


def test_a_parameter_that_hardly_matters_is_not_identified():
    wobble = np.random.default_rng(0).normal(size=400)

    def model(faint, wobble, drift, **rest):
        return DDM(drift + 0.01 * faint * wobble, **rest)

    fit = doubtful_fit(model, RANGES | {"faint": (-1, 1)}, "faint", regressors={"wobble": wobble})
    assert fit.unidentified == ("faint",)


def test_a_maximum_at_the_edge_of_the_possible_has_not_converged():
    def model(drift, bound, nondecision):
        if drift + bound > 1.5:
            raise ValueError("the sum is too large")
        return DDM(drift, bound, nondecision=nondecision)

    fit = doubtful_fit(model, RANGES, "the sum is too large")
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)
    assert np.isinf(errors(fit)).all()
    assert values(fit)[:2].sum() == pytest.approx(1.5, abs=1e-3)


def test_a_likelihood_that_is_noisy_has_not_converged():
    rng = np.random.default_rng(0)

    def model(drift):
        return DDM(drift + 0.05 * rng.normal(), 0.8, nondecision=0.25)

    assert not doubtful_fit(model, {"drift": (-5, 5)}, "different models for the same").converged


def test_a_kink_at_the_maximum_is_reported():
    doubtful_fit(lambda drift, **rest: DDM(0.5 - abs(drift), **rest), RANGES, "far from a parabola")


def test_a_second_maximum_is_reported():
    doubtful_fit(lambda drift, **rest: DDM(drift**2, **rest), RANGES, "second maximum")


def test_go_trials_alone_suggest_no_go():
    times, faces = trials()
    doubtful_fit(DDM, RANGES, "pass no_go='lower'", times=np.where(faces, times, 5.0), censored=faces == 0)


@pytest.mark.parametrize("count", [1, 2])
def test_too_few_trials_identify_nothing(count):
    times, faces = trials()
    assert np.isinf(
        errors(doubtful_fit(DDM, RANGES, "do not identify", times=times[:count], faces=faces[:count]))
    ).all()
