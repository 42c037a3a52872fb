"""The cells of fpt.neuro against closed forms and against a stepped simulation."""

import math
import pickle

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import fpt
from boundaries import Sampled
from fpt.neuro import LIF, PIF, Synapse

from ..checks import assert_within_error
from .stepped_neurons import extrapolated, siegert_rate

SUB = {"tau": 0.02, "threshold": 20.0, "reset": 10.0, "drive": 15.0, "sigma": 5.0, "refractory": 0.002}
SUPRA = SUB | {"drive": 25.0, "sigma": 2.0}
BUSY = SUB | {"drive": 22.0}
# The rate and the CV, from the integrals of Siegert and of Brunel.
KNOWN = [(SUB, 9.460799805759127, 0.8147572116594496), (SUPRA, 42.84961379921015, 0.20830798987308705)]
ADAPTING = {"adaptation": 2.0, "tau_adaptation": 0.05}
JUMPING = {"threshold_jump": 4.0, "tau_threshold": 0.03}


def sine(t):
    return 20 + 8 * np.sin(2 * np.pi * 13 * t)


def swelling(t):
    return 5 + 4 * np.sin(2 * np.pi * 7 * t)


def frozen(kind, mean=20.0, deviation=30.0, step=2e-4):
    times = np.arange(round(0.4 / step) + 1) * step
    return Sampled(times, mean + deviation * np.random.default_rng(5).standard_normal(len(times)), kind)


@pytest.mark.parametrize(("arguments", "rate", "cv"), KNOWN, ids=["sub", "supra"])
@pytest.mark.parametrize(("spikes", "precision"), [(3e5, 2e-3), pytest.param(8e6, 5e-4, marks=pytest.mark.slow)])
def test_rate_and_cv_are_the_known_ones(arguments, rate, cv, spikes, precision):
    trains = LIF(**arguments).spike_trains(spikes / rate / 500, n=500, rng=1)
    for estimate, expected in ((trains.rate(start=1), rate), (trains.cv(start=1), cv)):
        assert estimate.stderr < precision * expected
        assert_within_error(estimate, expected)
    intervals = LIF(**arguments).intervals(spikes, rng=2)
    assert_within_error(intervals.mean(), 1 / rate)
    assert intervals.times.min() > arguments["refractory"]


def test_siegert_rate_from_nearly_silent_to_nearly_deterministic():
    generator, scores, rates, cvs = np.random.default_rng(0), [], [], []
    for distance in [3.0, 2.6, 2.0, 1.5, 1.0, 0.5, 0.0, -0.5, -1, -2, -4, -8, -20, -100, -1000]:
        tau, sigma = 10 ** generator.uniform(-3, 1.5), generator.uniform(1, 8) / max(-distance, 1)
        cell = {"tau": tau, "threshold": -50, "reset": generator.uniform(-70, -52), "sigma": sigma}
        cell |= {"drive": -50 - distance * sigma, "refractory": tau * generator.choice([0, 0.1])}
        exact = siegert_rate(**cell)
        trains = LIF(**cell).spike_trains((10 if distance > 2 else 200) / exact, n=100, rng=generator)
        intervals = trains.intervals()
        scores.append((intervals.mean() - 1 / exact) / stats.sem(intervals))
        rates.append(exact * tau), cvs.append(trains.cv().value)
        if distance > -2:  # A regular cell keeps the phase of its start, which its count then shows.
            assert_within_error(trains.rate(start=min(30 * tau, 0.5 * trains.duration)), exact)
    assert min(rates) < 1e-3
    assert min(cvs) < 1e-2
    assert np.abs(scores).max() < 4
    assert stats.chi2.sf(np.sum(np.square(scores)), len(scores)) > 1e-3


def test_perfect_integrator_has_inverse_gaussian_intervals():
    cell = PIF(tau=0.5, threshold=1, reset=-1, drive=3, sigma=1.5, refractory=0.1)
    mean, shape = 2 / 6, 2**2 / (1.5**2 / 0.5)
    law = stats.invgauss(mean / shape, loc=0.1, scale=shape)
    for intervals in (cell.spike_trains(100, n=500, rng=0).intervals(), cell.intervals(100_000, rng=1).times):
        assert stats.kstest(intervals, law.cdf).pvalue > 1e-3
        assert stats.kstest(1.01 * intervals, law.cdf).pvalue < 1e-3


@pytest.mark.parametrize("spikes", [1e5, pytest.param(3e6, marks=pytest.mark.slow)])
def test_negligible_adaptation_leaves_siegerts_rate(spikes):
    _, rate, cv = KNOWN[0]
    trains = LIF(**SUB, adaptation=1e-9, tau_adaptation=0.05).spike_trains(spikes / rate / 200, n=200, rng=0)
    assert_within_error(trains.rate(start=1), rate)
    assert_within_error(trains.cv(start=1), cv)


@pytest.mark.parametrize("tau_syn", [None, 0.005])
def test_an_adapting_perfect_integrator_balances_its_charge(tau_syn):
    # Each spike takes tau (threshold − reset) from V, and adaptation · tau_adaptation more through the current.
    rate = PIF(**BUSY | {"refractory": 0.0}, tau_syn=tau_syn, **ADAPTING).spike_trains(11, 100, rng=0).rate(start=1)
    assert rate.stderr < 2e-3 * rate.value
    assert_within_error(rate, 22 / (0.02 * 10 + 2 * 0.05))


BINS = 10  # Each is half a period of the sine, so that the counts show its phase.
STEPPED = {
    "filtered": LIF(**BUSY, tau_syn=0.005),
    "equal time constants": LIF(**BUSY | {"sigma": 12.0}, tau_syn=0.02),
    "two currents": LIF(**BUSY, tau_syn=0.004, synapses=[Synapse(0.03, 8.0)]),
    "white and filtered": LIF(**BUSY | {"sigma": 2.0}, synapses=[Synapse(0.01, 6.0)]),
    "adaptation": LIF(**BUSY, **ADAPTING),
    "adaptation as fast as the membrane": LIF(**BUSY, adaptation=8.0, tau_adaptation=0.02),
    "facilitation": LIF(**BUSY, adaptation=-3.0, tau_adaptation=0.01),
    "fast adaptation": LIF(**BUSY | {"refractory": 0.0004}, adaptation=40.0, tau_adaptation=0.002),
    "threshold jump": LIF(**BUSY, **JUMPING),
    "sine": LIF(**BUSY | {"drive": sine}),
    "frozen steps": LIF(**BUSY | {"drive": frozen("step"), "sigma": 2.0}),
    "frozen lines": LIF(**BUSY | {"drive": frozen("linear"), "sigma": 2.0}),
    "moving threshold and sigma": LIF(**BUSY | {"threshold": frozen("linear", 20, 2, 0.01), "sigma": swelling}),
    "frozen and filtered": LIF(**BUSY | {"drive": frozen("step")}, tau_syn=0.005),
    "frozen and adapting": LIF(**BUSY | {"drive": frozen("linear")}, **ADAPTING, **JUMPING),
    "recorded threshold, adapting": LIF(**BUSY | {"threshold": frozen("step", 20, 2, 0.004)}, **ADAPTING),
    "moving sigma, filtered": LIF(**BUSY | {"sigma": swelling}, tau_syn=0.005),
    "moving sigma, adapting": LIF(**BUSY | {"sigma": swelling}, **ADAPTING),
    "perfect, sine, adapting": PIF(**BUSY | {"drive": sine}, **ADAPTING),
    "perfect, sine, filtered": PIF(**BUSY | {"drive": sine}, tau_syn=0.005),
    "everything": LIF(
        **BUSY | {"drive": sine, "sigma": frozen("step", 6, 2, 0.004), "threshold": lambda t: 20 - 5 * t},
        tau_syn=0.005,
        **JUMPING,
    ),
}


def measures(cell, n, bins):
    """As `stepped_neurons.stepped_measures`, for trials of length 0.4."""
    trains, edges = cell.spike_trains(0.4, n, rng=3), np.linspace(0, 0.4, bins + 1)
    owners, times = np.repeat(np.arange(n), trains.counts), np.concatenate(list(trains))
    counts = np.histogram2d(owners, times, [np.arange(n + 1), edges])[0]
    squares = np.bincount(owners[1:], np.diff(times) ** 2 * (np.diff(owners) == 0), n)
    return np.column_stack([counts, trains.counts, squares])


def scores_against(ours, reference):
    return (ours.mean(axis=0) - reference.value) / np.hypot(stats.sem(ours), reference.stderr)


# Each kernel, with each kind of input. The slow run has all the cells.
QUICKLY_STEPPED = [
    "filtered",
    "white and filtered",
    "adaptation",
    "threshold jump",
    "frozen steps",
    "moving threshold and sigma",
    "frozen and adapting",
    "perfect, sine, filtered",
    "everything",
]


@pytest.mark.parametrize(
    ("name", "n", "step", "precision"),
    [(name, 3000, 2e-4, 0.015) for name in QUICKLY_STEPPED]
    + [pytest.param(name, 24_000, 1e-4, 0.005, marks=pytest.mark.slow) for name in STEPPED],
)
def test_agrees_with_small_steps_extrapolated_to_zero(name, n, step, precision):
    cell = STEPPED[name]
    is_costly = "moving sigma," in name or name == "everything"
    ours, reference = measures(cell, n // (40 if is_costly else 3), BINS), extrapolated(cell, 0.4, n, step, BINS)
    assert reference.stderr[BINS] < precision * reference.value[BINS]
    assert np.abs(scores_against(ours, reference)).max() < 4


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("filtered", LIF(**BUSY | {"drive": 22.5}, tau_syn=0.005)),
        ("adaptation", LIF(**BUSY, adaptation=2.5, tau_adaptation=0.05)),
        ("sine", LIF(**BUSY | {"drive": lambda t: sine(t - 0.006)})),
    ],
)
def test_the_comparison_rejects_a_slightly_wrong_cell(name, wrong):
    reference = extrapolated(STEPPED[name], 0.4, 3000, 2e-4, BINS)
    assert np.abs(scores_against(measures(wrong, 1000, BINS), reference)).max() > 4


@pytest.mark.parametrize("sigma", [0.0, 1e-12])
def test_noise_free_cell_follows_its_differential_equation(sigma):
    def velocity(t, x):
        return [(sine(t) + 6 - x[0] - x[1]) / 0.02, -x[1] / 0.05, -x[2] / 0.03]

    def gap(t, x):
        return x[0] - 20 - x[2]

    gap.terminal, expected, t, x = True, [], 0.0, [10.0, 0.0, 0.0]
    while (run := solve_ivp(velocity, (t, 1), x, "DOP853", events=gap, rtol=1e-12, atol=1e-12, max_step=1e-3)).status:
        expected.append(run.t[-1])
        t, x = run.t[-1] + 0.002, [10.0, *(run.y[1:, -1] + [2, 4]) * np.exp(-0.002 / np.array([0.05, 0.03]))]
    cell = LIF(**SUB | {"drive": lambda t: sine(t) + 6, "sigma": sigma}, **ADAPTING, **JUMPING)
    assert len(expected) > 10
    np.testing.assert_allclose(cell.spike_trains(1.0)[0], expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("sigma", [0.0, 1e-12, lambda t: 0 * t, Sampled([0], [0.0], "step")])
@pytest.mark.parametrize("tau_syn", [None, 0.005])
def test_vanishing_noise_gives_the_deterministic_train(sigma, tau_syn):
    rise = 0.02 * math.log(3)
    train = LIF(**SUPRA | {"sigma": sigma}, tau_syn=tau_syn).spike_trains(1.0, rng=0)[0]
    np.testing.assert_allclose(train, rise + (rise + 0.002) * np.arange(41), atol=2e-8, rtol=0)


def test_results_are_continuous_through_equal_time_constants():
    rates = [
        LIF(**BUSY, tau_syn=0.02 * (1 + k)).spike_trains(3, 800, rng=0).rate(0.2) for k in (-1e-3, -1e-12, 0, 1e-9)
    ]
    for rate in rates:
        assert abs(rate.value - rates[2].value) < 4 * math.hypot(rate.stderr, rates[2].stderr) < 0.02 * rate.value


def test_a_fast_filter_lowers_the_rate_as_brunel_and_sergi_predict():
    shift = 5.0 * 1.0326531 * math.sqrt(1e-5 / 0.02)
    rate = LIF(**BUSY, tau_syn=1e-5).spike_trains(3, 500, rng=0).rate(0.2)
    # Their shift of the reset is for a current that keeps its value, whereas this one forgets it while refractory.
    expected = siegert_rate(**BUSY | {"threshold": 20 + shift})
    assert_within_error(rate, expected)
    assert siegert_rate(**BUSY) - rate.value > 4 * rate.stderr


@pytest.mark.parametrize("options", [{}, {"tau_syn": 0.005}, ADAPTING], ids=str)
def test_refractory_period_is_exact_late_in_a_long_run(options):
    # After t = 1000 the drive is so strong that the rise to the threshold takes 2e-12.
    drive = Sampled([0, 1000.0], [-100, 1e11], "step")
    train = LIF(**SUB | {"drive": drive}, **options).spike_trains(1000.1, rng=0)[0]
    assert len(train) == 50
    assert np.diff(train).min() >= 0.002 - 3e-13
    np.testing.assert_allclose(np.diff(train), 0.002, atol=1e-9 if options else 5e-12, rtol=0)


@pytest.mark.parametrize("options", [{}, {"tau_syn": 0.005}, ADAPTING], ids=str)
def test_a_brief_dip_of_the_threshold_is_found(options):
    threshold = Sampled([0, 0.7, 0.7 + 1e-7], [np.inf, 12.0, np.inf], "step")
    trains = LIF(**SUPRA | {"threshold": threshold}, **options).spike_trains(1, 20, rng=0)
    np.testing.assert_allclose(list(trains), np.full((20, 1), 0.7), atol=1e-9, rtol=0)


@pytest.mark.parametrize("options", [{"tau_syn": 0.05}, {"adaptation": 1.0, "tau_adaptation": 0.1}], ids=str)
def test_intervals_with_memory_are_those_of_the_steady_state(options):
    cell = LIF(**BUSY | {"sigma": 8.0}, **options)
    intervals, trains = cell.intervals(800, rng=0), cell.spike_trains(6, 100, rng=1)
    assert stats.ks_2samp(intervals.times, trains.intervals(start=1)).pvalue > 1e-3
    first = [train[0] + 0.002 for train in cell.spike_trains(0.3, 1500, rng=2) if len(train)]
    assert stats.ks_2samp(intervals.times, first).pvalue < 1e-3
    np.testing.assert_allclose(intervals.states[:, 0], 20, atol=0.02)
    assert np.array_equal(intervals.times[:50], cell.intervals(50, rng=0, n_jobs=2).times)


@pytest.mark.parametrize(
    ("options", "engine"),
    [({}, "scalar walk"), (ADAPTING, "component walk with restarts"), ({"tau_syn": 0.005}, "bisection with restarts")],
)
def test_intervals_tell_their_engine(options, engine):
    assert LIF(**BUSY, **options).intervals(3, rng=0).engine == engine


def test_each_cell_of_a_population_has_its_own_parameters():
    varied = {"tau": [0.02, 0.01, 0.03], "drive": [15.0, 25.0, 19.0], "sigma": [5.0, 2.0, 3.0], "reset": [10, 0, 15]}
    trains = LIF(**SUB | varied).spike_trains(20, n=100, rng=0)
    expected = [siegert_rate(**SUB | {name: values[j] for name, values in varied.items()}) for j in range(3)]
    assert (len(trains), trains.cells) == (300, 3)
    assert_within_error(trains.rate(start=1), expected)
    assert trains.cell(1).cv(1).value == trains.cv(1).value[1]
    assert np.array_equal(trains.cell(2)[7], trains[207])


@pytest.mark.parametrize(
    "drive",
    [[lambda t: 25 + 0 * t, 30.0], Sampled([0, 1], [[25, 30], [25, 30]]), lambda t: np.array([25.0, 30.0])],
    ids=["list", "recording", "callable"],
)
def test_cells_of_a_population_may_have_their_own_inputs(drive):
    trains = LIF(**SUB | {"drive": drive, "sigma": 0.0}, tau_syn=[0.0, 0.01]).spike_trains(0.1)
    np.testing.assert_allclose([train[0] for train in trains], 0.02 * np.log([3, 2]), rtol=1e-9)


def test_equal_cells_have_independent_noise():
    first, second = LIF(**SUB | {"drive": [15, 15]}).spike_trains(2, rng=0)
    assert not np.intersect1d(first, second).size


def test_fi_curve_is_siegerts():
    drives = [-20.0, 12.0, 18.0, 30.0]
    curve = LIF(**SUB).fi_curve(drives, duration=20, n=100, start=1, rng=0)
    assert_within_error(curve, [siegert_rate(**SUB | {"drive": drive}) for drive in drives])


@pytest.mark.parametrize("tau_syn", [None, 0.01])
def test_stationary_deviation_is_that_of_the_free_potential(tau_syn):
    cell = LIF.from_stationary_deviation(0.02, 1e3, 0, 0, deviation=3, tau_syn=tau_syn)
    process, region, _ = cell._cells[0].system()
    potentials = fpt.first_passage(process, region, 0.3, 40_000, rng=0).states.reshape(40_000, -1)[:, 0]
    assert potentials.std() == pytest.approx(3, abs=4 * 3 / math.sqrt(80_000))


@pytest.mark.parametrize("name", ["sine", "filtered", "adaptation", "frozen and filtered", "everything"])
def test_trains_depend_on_the_seed_alone(name):
    cell = STEPPED[name]
    n = 12 if name == "everything" else 200
    trains = cell.spike_trains(0.4, n)
    for other in (cell.spike_trains(0.4, n, trains.seed, n_jobs=3), cell.spike_trains(0.4, 3, trains.seed)):
        assert all(map(np.array_equal, trains, other))
    assert not np.array_equal(trains[0], cell.spike_trains(0.4)[0])


def test_cells_travel_to_other_processes(capsys):
    cell = pickle.loads(pickle.dumps(STEPPED["sine"]))
    with joblib.parallel_config(backend="loky"):
        trains = cell.spike_trains(0.4, 20, rng=0, n_jobs=2, progress=True)
    assert "100%" in capsys.readouterr().err
    assert all(map(np.array_equal, trains, STEPPED["sine"].spike_trains(0.4, 20, rng=0)))
    with pytest.raises(AttributeError, match="immutable"):
        cell.tau = 1.0


@pytest.mark.parametrize(
    "cell",
    [
        LIF(**SUB | {"drive": 0.0, "sigma": 1.0}),
        LIF(**SUB | {"drive": 0.0, "sigma": 1.0}, tau_syn=0.005, **ADAPTING),
        LIF(**SUB | {"drive": 20.0, "sigma": 0.0}),
        LIF(**SUB | {"threshold": math.inf}),
        PIF(**SUB | {"threshold": math.inf}),
        PIF(**SUB | {"drive": 0.0, "sigma": 0.0}),
    ],
)
def test_a_silent_cell_is_not_even_simulated(cell):
    trains = cell.spike_trains(1e9, n=1000, rng=0)
    assert trains[0].shape == (0,)
    assert trains.rate().value == 0 < trains.rate().stderr
    with pytest.raises(ValueError, match="fewer than two intervals"):
        trains.cv()
    with pytest.raises(fpt.BudgetError, match="silent"):
        cell.intervals(10)


@pytest.mark.parametrize("options", [{}, {"tau_syn": 1e-3}, {"synapses": [Synapse(1e-3, 5.0)]}], ids=str)
def test_the_bound_for_silence_holds(options):
    for gap in (2.8, 3.2):
        threshold = gap * (10 if "synapses" in options else 5)
        cell = LIF(0.02, threshold, 0.0, 0.0, 5.0, **options)
        fired = np.mean(cell.spike_trains(0.2, 20_000, rng=0).counts > 0)
        assert fired <= cell._cells[0].chance_bound(gap, 0.2) < 0.5
    assert options or fired > 0


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    kind=st.sampled_from([LIF, PIF]),
    unit=st.sampled_from([1e-6, 1.0, 1e3]),
    drive=st.floats(-5, 60),
    sigma=st.sampled_from([0, 1e-6, 0.3, 5, 40]),
    refractory=st.sampled_from([0, 1e-9, 0.1, 30]),
    tau_syn=st.sampled_from([None, 1e-3, 1.0, 100.0]),
    adaptation=st.sampled_from([0, 3]),
    is_driven=st.booleans(),
)
def test_any_train_is_ordered_and_refractory(kind, unit, drive, sigma, refractory, tau_syn, adaptation, is_driven):
    drive = (lambda t, mean=drive: mean + 10 * np.cos(t / unit)) if is_driven else drive
    times = refractory * unit, tau_syn and tau_syn * unit
    cell = kind(unit, 20, 10, drive, sigma, *times, adaptation=adaptation, tau_adaptation=5 * unit)
    for train in cell.spike_trains(40 * unit, n=3, rng=0):
        assert np.all((train > 0) & (train <= 40 * unit))
        assert np.all(np.diff(train) > refractory * unit)
