"""The result of `passage_law`, as a user meets it."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate

import fpt
from boundaries import Ball, Between, Implicit, Sampled


def decision(drift=1.2, horizon=4.0, **options):
    bounds = Between(lambda t: -0.8 * np.exp(-0.8 * t), lambda t: 0.8 * np.exp(-0.8 * t))
    return fpt.passage_law(fpt.GaussMarkov(-10.0, 1.0, drift), bounds, horizon, **options)


@pytest.fixture(scope="module")
def law():
    return decision()


def test_it_returns_plain_numbers_and_arrays(law):
    for method in (law.pdf, law.logpdf, law.cdf, law.sf, law.quantile):
        assert type(method(0.5)) is float
        assert method(np.full((2, 3), 0.5)).shape == (2, 3) and method([]).shape == (0,)
    assert {type(value) for value in (law.mean(), law.variance(), law.probability(), law.error)} == {float}
    assert [law.pdf(-1), law.pdf(0), law.cdf(0), law.sf(0), law.logpdf(0)] == [0, 0, 0, 1, -math.inf]
    assert "upper 0.832319" in repr(law)


def test_the_faces_add_up_and_condition(law):
    t = np.linspace(0, 3, 31)
    assert law.cdf(t, "lower") + law.cdf(t, "upper") == pytest.approx(1 - law.sf(t), abs=1e-9)
    assert law.pdf(t, 0) + law.pdf(t, 1) == pytest.approx(law.pdf(t), rel=1e-12)
    share = law.probability("lower")
    assert law.cdf(law.quantile([0.1, 0.9], "lower"), "lower") == pytest.approx([0.1 * share, 0.9 * share])
    mean, square = (
        integrate.quad(lambda t, k=k: t**k * law.pdf(t, "lower"), 0, 3, epsabs=1e-12)[0] / share for k in (1, 2)
    )
    assert [law.mean("lower"), law.variance("lower")] == pytest.approx([mean, square - mean**2], rel=1e-7)


def test_answers_do_not_depend_on_the_order_of_the_questions():
    t = np.linspace(0.1, 4, 14)
    at_once, threaded = decision(), decision()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(threaded.logpdf, t)) == at_once.logpdf(t).tolist()
    assert [decision().sf(1.5), decision().cdf(1.5)] == [at_once.sf(1.5), at_once.cdf(1.5)]


def test_a_pickle_leaves_the_lambdas_behind(law):
    copy = pickle.loads(pickle.dumps(decision()))
    assert copy.logpdf([0.5, 3.5], "upper").tolist() == law.logpdf([0.5, 3.5], "upper").tolist()
    assert copy.mean() == pytest.approx(law.mean(), rel=1e-10) and copy.error == law.error


def test_a_fixed_mesh_makes_the_law_smooth_in_a_parameter():
    first, drifts = decision(atol=1e-6), 1.2 + np.linspace(-0.05, 0.05, 21)
    laws = [decision(drift, atol=1e-6, mesh=first) for drift in drifts]
    widths = first._reader.solution.pieces["width"][:20].tolist()
    assert all(law._reader.solution.pieces["width"][:20].tolist() == widths for law in laws)
    likelihoods = [law.logpdf([0.05, 0.3, 0.8, 1.5], "upper").sum() for law in laws]
    assert np.abs(np.diff(likelihoods, 6)).max() < 1e-7


def test_a_mesh_that_does_not_serve_is_left(law):
    assert decision(9.0, mesh=law).cdf(0.1) == pytest.approx(decision(9.0).cdf(0.1), abs=1e-8)
    other = fpt.passage_law(fpt.Wiener(), Sampled([0, 0.3, 2], [0.1, 1, 1]), 2)
    assert decision(mesh=other).mean() == pytest.approx(law.mean(), abs=1e-8)


def test_a_tail_too_deep_to_follow_is_extrapolated_with_a_warning():
    with pytest.warns(fpt.AccuracyWarning, match="extrapolated"):
        assert -math.inf < decision(horizon=9).logpdf(9) < -3e4


def test_a_tolerance_below_rounding_is_warned_of():
    with pytest.warns(fpt.AccuracyWarning, match="above atol=1e-17"):
        assert fpt.passage_law(fpt.Wiener(), 1, 1, atol=1e-17).error < 1e-12


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda law: law.cdf(2), ValueError, "horizon=1"),
        (lambda law: law.pdf(math.nan), ValueError, "NaN"),
        (lambda law: law.pdf(np.timedelta64(1, "s")), TypeError, "unit"),
        (lambda law: law.pdf(1, "side"), ValueError, "no face"),
        (lambda law: law.quantile(1.5), ValueError, "between 0 and 1"),
        (lambda law: law.quantile(0.9), ValueError, "Lengthen the horizon"),
        (lambda law: law.mean(), ValueError, "have not crossed"),
        (lambda law: law.mean("lower"), ValueError, "no path leaves by it"),
        (lambda law: law.plot("exits"), ValueError, "kind must be"),
        (lambda law: fpt.PassageLaw(), TypeError, "passage_law"),
        (lambda law: fpt.passage_law(fpt.Wiener(), 1, 1, atol=0), ValueError, "atol"),
        (lambda law: fpt.passage_law(fpt.Wiener(), 1, 1, mesh=10), TypeError, "mesh"),
        (lambda law: fpt.passage_law(fpt.Wiener(x0=[0, 0]), Ball([0, 0], 1), 1), ValueError, "scalar.*first_passage"),
        (lambda law: fpt.passage_law(fpt.Wiener(), Implicit(lambda t, x: 1 - x[:, 0], 1), 1), ValueError, "first_pass"),
        (lambda law: fpt.passage_law(fpt.OrnsteinUhlenbeck(1, 1), 50, math.inf), fpt.BudgetError, "finite horizon"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call(fpt.passage_law(fpt.Wiener(), Between(-math.inf, 1), 1))


@pytest.mark.parametrize("kind", ["pdf", "cdf"])
def test_a_picture_has_a_line_for_each_face(law, kind):
    ax = law.plot(kind, ax=Figure().subplots(), lw=3)
    assert [line.get_label() for line in ax.lines] == ["lower", "upper"]
    t, values = ax.lines[1].get_data()
    assert values.tolist() == getattr(law, kind)(t, "upper").tolist() and 0.99 < law.cdf(t[-1]) < 1 - 1e-6
    (line,) = law.plot(kind, ax=Figure().subplots(), face="lower").lines
    assert line.get_ydata().tolist() == getattr(law, kind)(line.get_xdata(), "lower").tolist()


@pytest.mark.parametrize(("level", "horizon"), [(1, math.inf), (math.inf, math.inf), (100, 1), (0, 1)])
@pytest.mark.parametrize("kind", ["density", "sf"])
def test_an_odd_law_has_a_finite_picture(kind, level, horizon):
    ax = fpt.passage_law(fpt.Wiener(), level, horizon).plot(kind, ax=Figure().subplots())
    assert np.isfinite(ax.lines[0].get_data()).all() and 0 < ax.lines[0].get_xdata()[-1] < 1000
