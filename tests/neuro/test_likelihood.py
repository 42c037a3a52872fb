"""The likelihood of intervals, which `fpt.fit` maximises, against closed forms and against the law of each interval."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fpt
from boundaries import Sampled
from fpt.neuro import EIF, LIF, PIF, QIF, PoissonInput

from .reference_cells import EXPONENTIAL, EXPONENTIAL_RATE, QUADRATIC, QUADRATIC_RATE

FINE, ROUGH = 1e-8, 1e-5
KNOTS = np.arange(0.0, 400.0, 0.5)
NOISE = np.random.default_rng(3).standard_normal(len(KNOTS))


def wave(t):
    return 1 + 0.5 * np.sin(t / 4)


def likelihood(cell, spikes, atol=FINE, mesh=None, censored=False):
    spikes = np.asarray(spikes, float)
    return cell._interval_likelihood(spikes[:-1], spikes[1:], np.full(len(spikes) - 1, censored), atol, mesh, True)


def by_passage_law(cell, spikes):
    """For a leaky cell: the logarithms of the densities and of the survivals, from Volterra's equation."""

    def from_time(function, start, factor):
        if not callable(function):
            return function * factor
        if not isinstance(function, Sampled):
            return lambda t: function(start + t) * factor
        times = np.append(start, function.times[function.times > start])
        return Sampled(times - start, function(times) * factor, function.kind)

    logs = []
    for start, end in zip(spikes[:-1] + cell.refractory, spikes[1:], strict=True):
        sigma, drift = from_time(cell.sigma, start, cell.tau**-0.5), from_time(cell.drive, start, 1 / cell.tau)
        process = fpt.GaussMarkov(-1 / cell.tau, sigma, drift, x0=cell.reset)
        law = fpt.passage_law(process, from_time(cell.threshold, start, 1.0), end - start)
        logs.append([law.logpdf(end - start), math.log(law.sf(end - start))])
    return np.transpose(logs)


DRIVEN = {
    "steps": {"drive": Sampled(KNOTS, 1.2 + NOISE, "step")},
    "lines": {"drive": Sampled(KNOTS, 1.2 + NOISE)},
    "a callable": {"drive": wave},
    "little noise": {"drive": lambda t: 0.5 + wave(t), "sigma": 0.05},
    "noise in steps": {"sigma": Sampled(KNOTS, 0.4 + 0.2 * np.tanh(NOISE), "step")},
    "a moving threshold": {"threshold": wave},
}


def driven(**changes):
    return LIF(**{"tau": 10, "threshold": 1, "reset": 0, "drive": 1.1, "sigma": 0.4, "refractory": 1.3} | changes)


@pytest.mark.parametrize("name", DRIVEN)
def test_intervals_under_a_stimulus_agree_with_their_laws(name):
    cell = driven(**DRIVEN[name])
    spikes = cell.spike_trains(390, rng=1)[0][:10]
    logs, survivals, mesh = likelihood(cell, spikes)
    exact = by_passage_law(cell, spikes)
    assert np.abs([logs, survivals] - exact).max() < 3e-4
    assert abs(np.sum(logs - exact[0])) < 3 * mesh.error + 1e-7
    assert np.abs(likelihood(cell, spikes, censored=True)[0] - exact[1]).max() < 3e-4
    assert np.abs(likelihood(cell, spikes, ROUGH)[0] - exact[0]).max() < 0.3


def test_intervals_far_in_the_rise_and_in_the_tail_keep_their_digits():
    cell, spikes = driven(drive=wave, sigma=0.2), np.array([3.0, 5.0, 20.0, 390.0])
    logs, exact = likelihood(cell, spikes)[0], by_passage_law(cell, spikes)[0]
    assert exact[0] < -100 and exact[2] < -30
    assert np.abs(logs - exact).max() < 1e-3


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    tau=st.floats(0.001, 1000),
    rise=st.floats(0.01, 100),
    cv=st.floats(0.15, 2),
    step=st.floats(0.05, 3),
    seed=st.integers(0, 99),
)
def test_a_perfect_cell_on_a_rough_clock_is_inverse_gaussian(tau, rise, cv, step, seed):
    """Its drive and its variance are both in proportion to the pace of the clock."""
    rng = np.random.default_rng(seed)
    clocks = np.cumsum(stats.invgauss.rvs(cv**2, scale=cv**-2, size=20, random_state=rng))
    paces = rng.uniform(0.3, 2, math.ceil(clocks[-1] / (0.3 * step)) + 1)
    knots = tau * step * np.arange(len(paces))
    spikes = np.interp(clocks, np.append(0, np.cumsum(step * paces[:-1])), knots)
    pace = Sampled(knots, paces, "step")
    cell = PIF(tau, -50 + rise, -50, lambda t: rise * pace(t), Sampled(knots, rise * cv * np.sqrt(paces), "step"))
    law = stats.invgauss(cv**2, scale=cv**-2)
    logs, survivals, _ = likelihood(cell, spikes)
    assert np.abs(logs - law.logpdf(np.diff(clocks)) - np.log(pace(spikes[1:]) / tau)).max() < 3e-3
    assert np.abs(survivals - law.logsf(np.diff(clocks))).max() < 3e-3


@pytest.mark.parametrize("floor", [0.0, -0.4])
def test_a_floor_gives_the_series_of_a_reflected_wiener_process(floor):
    spikes = np.array([0.3, 0.5, 1.4, 4.0, 14.0])
    cell = PIF(1, 1, 0, 0, lambda t: np.sqrt(wave(t)), floor=floor)
    clocks = np.diff(spikes - 2 * np.cos(spikes / 4))
    waves = (np.arange(50) + 0.5) * np.pi / (1 - floor)
    terms = 2 * np.sin(waves) / (waves * (1 - floor)) * np.exp(-0.5 * np.outer(clocks, waves**2))
    logs, survivals, _ = likelihood(cell, spikes)
    assert survivals == pytest.approx(np.log(terms.sum(axis=1)), abs=1e-4)
    assert logs == pytest.approx(np.log(0.5 * wave(spikes[1:]) * (terms @ waves**2)), abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "arguments", "rate", "shortest", "longest"),
    [(EIF, EXPONENTIAL, EXPONENTIAL_RATE, 0.008, 2.5), (QIF, QUADRATIC, QUADRATIC_RATE, 0.014, 0.08)],
)
@pytest.mark.parametrize("is_recorded", [False, True])
def test_the_density_of_a_nonlinear_cell_has_the_known_mean(kind, arguments, rate, shortest, longest, is_recorded):
    drive = Sampled([0, 9], [arguments["drive"]] * 2) if is_recorded else arguments["drive"]
    cell = kind(**arguments | {"drive": drive})
    nodes, weights = np.polynomial.legendre.leggauss(32)
    span = math.log(longest / shortest)
    lengths = shortest * np.exp(0.5 * (1 + nodes) * span)
    logs, _, _ = cell._interval_likelihood(np.zeros(32), lengths, np.zeros(32, bool), FINE, None)
    masses = np.exp(logs) * lengths * weights * span / 2
    assert [masses.sum(), masses @ lengths * rate] == pytest.approx([1, 1], abs=2e-4)


def test_the_rough_likelihood_of_a_nonlinear_cell_is_near_its_law():
    cell = EIF(**EXPONENTIAL, floor=-62)
    spikes = cell.spike_trains(20, rng=0)[0]
    law, (logs, survivals, _) = cell.interval_law(), likelihood(cell, spikes, ROUGH)
    assert np.abs(logs - law.logpdf(np.diff(spikes))).max() < 0.05
    assert np.abs(np.exp(survivals) - law.sf(np.diff(spikes))).max() < 0.01


def test_a_function_of_a_recording_is_integrated_as_one_unless_it_bends_between_samples():
    stimulus = Sampled(KNOTS, NOISE)
    spikes = np.array([1.0, 12.0, 30.0, 41.5])
    as_samples = likelihood(driven(drive=Sampled(KNOTS, 1 + 0.7 * NOISE)), spikes)[0]
    assert likelihood(driven(drive=lambda t: 1 + 0.7 * stimulus(t)), spikes)[0] == pytest.approx(as_samples, abs=1e-9)
    fine = np.arange(0.0, 42.0, 0.01)
    squared = likelihood(driven(drive=Sampled(fine, stimulus(fine) ** 2)), spikes)[0]
    assert likelihood(driven(drive=lambda t: stimulus(t) ** 2), spikes)[0] == pytest.approx(squared, abs=5e-3)


@pytest.mark.parametrize("atol", [FINE, ROUGH])
@pytest.mark.parametrize("name", ["tau", "reset", "sigma", "refractory", "floor"])
def test_on_one_mesh_the_likelihood_is_smooth(name, atol):
    arguments = {"tau": 10, "reset": 0.1, "sigma": 0.4, "refractory": 1.3, "floor": -0.2} | DRIVEN["steps"]
    spikes = driven(**DRIVEN["steps"]).spike_trains(200, rng=2)[0]
    logs, _, mesh = likelihood(driven(**arguments), spikes, atol)
    values = arguments[name] * (1 + 1e-3 * np.arange(-3, 4))
    totals = [likelihood(driven(**arguments | {name: value}), spikes, atol, mesh)[0].sum() for value in values]
    assert totals[3] == pytest.approx(logs.sum(), abs=1e-9)
    assert np.abs(np.diff(totals, 4)).max() < 1e-7 < np.abs(np.diff(totals)).min()


def test_a_mesh_from_far_away_is_not_used():
    spikes = np.array([1.0, 14.0, 29.0])
    mesh, cell = likelihood(driven(drive=wave, sigma=3), spikes)[2], driven(drive=wave, sigma=0.1)
    assert np.array_equal(likelihood(cell, spikes, mesh=mesh)[0], likelihood(cell, spikes)[0])


def test_constant_input_has_the_law_of_the_interval_and_so_has_each_cell_of_a_population():
    spikes, drives = np.array([0.0, 1.0, 9.0, 30.0, 45.0]), [1.1, 0.8, 1.1, 1.1]
    logs, survivals, _ = likelihood(driven(drive=drives), spikes)
    laws = driven(drive=drives).interval_law()
    assert logs[0] == -math.inf and survivals[0] == 0  # It lies within the refractory period.
    assert logs == pytest.approx(laws.logpdf(np.diff(spikes)).diagonal(), abs=1e-6)
    assert np.exp(survivals) == pytest.approx(laws.sf(np.diff(spikes)).diagonal(), abs=1e-7)
    assert likelihood(driven(), spikes)[0][2:] == pytest.approx(logs[2:], abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"tau_syn": 2}, TypeError, "filtered noise has no likelihood"),
        ({"adaptation": 1, "tau_adaptation": 9}, TypeError, "adaptation has no likelihood"),
        ({"threshold_jump": 1, "tau_threshold": 9}, TypeError, "jumping threshold has no likelihood"),
        ({"inputs": [PoissonInput(1, 0.1)]}, TypeError, "Poisson inputs has no likelihood"),
        ({"drive": [1, 2, 3]}, TypeError, "3 cells for 2 intervals"),
        ({"sigma": 0}, ValueError, "no noise"),
        ({"drive": Sampled([0, 5], [1, 2])}, ValueError, "sampled up to t=5"),
    ],
)
def test_a_cell_with_no_likelihood_says_why(changes, error, message):
    with pytest.raises(error, match=message):
        likelihood(driven(**changes), [1, 9, 20])


def test_a_brief_inhibition_in_a_long_recording_is_not_stopped_at_the_bottom_of_the_mesh():
    """It falls between the probes of the drive. A floor, however far, keeps the cell from falling back on its law."""
    arguments = {"tau": 10, "threshold": 1, "reset": 0, "sigma": 0.3}
    arguments["drive"] = Sampled([0, 0.52, 0.62, 4001], [1.5, -200, 1.5, 1.5], "step")
    spikes = np.arange(0.0, 4000, 20)
    logs = likelihood(LIF(**arguments, floor=-1e3), spikes)[0]
    assert logs[0] == pytest.approx(by_passage_law(LIF(**arguments), spikes[:2])[0, 0], abs=5e-3)
