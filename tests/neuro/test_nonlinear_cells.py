"""EIF, QIF, Poisson inputs and the floor, against known values and against the cells to which they reduce."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import fpt
from boundaries import Sampled
from fpt.neuro import EIF, LIF, PIF, QIF, PoissonInput, Synapse

from ..checks import assert_within_error, sample_mean, share_of
from .reference_cells import EXPONENTIAL, KNOWN_CELLS, QUADRATIC, SHOT_NOISE, integrated_rate
from .test_neurons import KNOWN, SUB, frozen

(_, SUB_RATE, SUB_CV), _ = KNOWN


def recorded(value):
    """A constant that the cell cannot see to be one."""
    return Sampled([0, 1e4], [value, value])


@pytest.mark.parametrize("name", ["eif", "qif"])
def test_the_law_gives_the_known_rate_and_cv(name):
    cell, rate, cv = KNOWN_CELLS[name]
    law = cell.interval_law()
    assert cell.stationary_rate() == pytest.approx(rate, rel=1e-10)
    assert [1 / law.mean(), law.variance() ** 0.5 / law.mean()] == pytest.approx([rate, cv], rel=1e-7)


@pytest.mark.parametrize("n", [100_000, pytest.param(10_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", KNOWN_CELLS)
def test_intervals_and_trains_give_the_known_rate_and_cv(name, n):
    cell, rate, cv = KNOWN_CELLS[name]
    intervals = cell.intervals(n, rng=1)
    assert_within_error(intervals.mean(), 1 / rate)
    assert_within_error(intervals.variance(), (cv / rate) ** 2)
    assert (intervals.states >= cell.threshold).all()
    trains = cell.spike_trains(n / 100 / rate, 100, rng=2)
    assert_within_error(trains.rate(start=1), rate)
    assert_within_error(trains.cv(start=1), cv)
    assert_within_error(cell.fi_curve(cell.drive, n / 1000 / rate, 100, rng=3), rate)
    with pytest.raises(AssertionError):
        assert_within_error(intervals.mean(), 1.03 / rate)


@pytest.mark.parametrize("n", [4000, pytest.param(200_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "arguments"), [("eif", EXPONENTIAL), ("qif", QUADRATIC), ("shot noise", SHOT_NOISE)])
def test_a_recording_of_a_constant_gives_the_same(name, arguments, n):
    known, rate, cv = KNOWN_CELLS[name]
    trains = type(known)(**arguments | {"drive": recorded(known.drive)}).spike_trains(50, round(n / 50 / rate), rng=4)
    assert_within_error(trains.rate(start=2), rate)
    assert_within_error(trains.cv(start=2), cv)


@pytest.mark.parametrize(
    "cell",
    [
        EIF(**EXPONENTIAL | {"drive": frozen("step", mean=-45.0, step=1e-3), "threshold": -34}),
        QIF(**QUADRATIC | {"drive": frozen("linear", mean=1.0, deviation=2.0, step=2e-3), "sigma": 1.0}),
        LIF(**SUB | {"drive": frozen("step", step=1e-3)}, floor=9.0),
    ],
    ids=["eif", "qif", "floor"],
)
def test_first_spikes_under_a_recording_follow_the_fokker_planck_equation(cell):
    firsts = np.array([train[0] if len(train) else 1.0 for train in cell.spike_trains(0.1, 4000, rng=5)])
    times = np.quantile(firsts, [0.1, 0.3, 0.5, 0.7]).round(4)
    logs, _, _ = cell._interval_likelihood(np.full(4, -cell.refractory), times, np.ones(4, bool), 1e-8, None)
    for time, log_survival in zip(times, logs, strict=True):
        assert_within_error(share_of(firsts > time), math.exp(log_survival))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from([LIF, PIF, EIF, QIF]),
    drive=st.floats(-1, 5),
    sigma=st.floats(0.4, 5),
    reset=st.floats(-3, 1.5),
    depth=st.floats(0, 3),
)
def test_the_rate_is_that_of_the_stationary_density(kind, drive, sigma, reset, depth):
    options = {"onset": 0.5, "sharpness": 0.2} if kind is EIF else {}
    cell = kind(0.01, 2, reset, drive, sigma, 0.001, floor=reset - depth, **options)
    assert cell.stationary_rate() == pytest.approx(integrated_rate(cell), rel=1e-8)


@pytest.mark.parametrize("sigma", [0.02, 0.002])
def test_a_cell_that_restarts_beyond_its_saddle_counts_its_rare_long_rests(sigma):
    """From 2 it falls into the well as rarely as it then leaves it, and the rests add Laplace's integral."""
    rates = QIF(1, 10, [1.5, 2, 2.5], -1, sigma).stationary_rate()
    rests = math.sqrt(math.pi / 2) * sigma / 3
    assert rates[0] == 0
    assert 1 / rates[1:] == pytest.approx([0.5 * math.log(27 / 11) + rests, 0.5 * math.log(21 / 11)], abs=sigma**2)


def test_a_floor_far_below_changes_nothing():
    arguments = SUB | {"drive": np.linspace(-20, 60, 9)[:, None].repeat(4, 1).ravel(), "sigma": [0, 1e-5, 2, 300] * 9}
    assert LIF(**arguments, floor=-1e6).stationary_rate() == pytest.approx(LIF(**arguments).stationary_rate(), 1e-9, 0)
    times = [0.01, 0.05, 0.5]
    assert LIF(**SUB, floor=-100).interval_law().cdf(times) == pytest.approx(
        LIF(**SUB).interval_law().cdf(times), 0, 1e-7
    )


@pytest.mark.parametrize("drive", [2.0, -1.0])
def test_a_perfect_cell_on_a_floor_has_the_rate_of_fusi_and_mattia(drive):
    cell = PIF(tau=1, threshold=1, reset=0, drive=drive, sigma=1, refractory=0.1, floor=0)
    mean = 0.1 + (2 * drive - 1 + math.exp(-2 * drive)) / (2 * drive**2)
    assert [cell.stationary_rate() * mean, cell.interval_law().mean() / mean] == pytest.approx([1, 1], rel=1e-7)
    assert_within_error(cell.intervals(50_000, rng=0).mean(), mean)
    assert_within_error(cell.fi_curve(drive, 500, 20, rng=0), 1 / mean)


def test_an_exponential_cell_becomes_a_leaky_one():
    late_onset = EIF(**SUB, onset=100, sharpness=1)
    assert late_onset.stationary_rate() == pytest.approx(SUB_RATE, rel=1e-10)
    assert_within_error(late_onset.spike_trains(100, 50, rng=0).cv(start=1), SUB_CV)
    sharp = EIF(**SUB | {"threshold": math.inf}, onset=20, sharpness=1e-6)
    assert sharp.stationary_rate() == pytest.approx(SUB_RATE, rel=1e-4)


def test_a_cutoff_far_up_the_spike_does_not_matter():
    rates = EIF(**EXPONENTIAL | {"threshold": [-10, 30, 1e6, math.inf]}).stationary_rate()
    assert rates == pytest.approx(integrated_rate(EIF(**EXPONENTIAL | {"threshold": -10})), rel=1e-8)
    cell = EIF(**EXPONENTIAL | {"threshold": 30})
    assert cell.interval_law().mean() * rates[1] == pytest.approx(1, rel=1e-7)
    assert (cell.intervals(10, rng=0).states == 30).all()


def test_with_no_noise_a_quadratic_cell_has_the_period_of_the_arctangent():
    drives = np.array([-1, 0, 1e-6, 4])
    cells = QIF(0.01, 10, -5, drives, 0, 0.002)
    roots = np.sqrt(drives[2:])
    periods = 0.002 + 0.01 * (np.arctan(10 / roots) + np.arctan(5 / roots)) / roots
    assert cells.stationary_rate() == pytest.approx([0, 0, *1 / periods], rel=1e-9)
    assert cells.interval_law().mean() == pytest.approx([math.inf, math.inf, *periods], rel=1e-9)
    trains = cells.spike_trains(1)
    assert trains.counts.tolist() == [0, 0, 0, 67]
    assert trains[3] == pytest.approx(periods[1] * np.arange(1, 68) - 0.002, rel=1e-9)
    bistable = QIF(0.01, 10, 2, -1, 0)  # It restarts above its unstable point.
    assert bistable.intervals(2).times == pytest.approx(0.005 * math.log(27 / 11), rel=1e-9)


def test_with_no_noise_an_exponential_cell_follows_its_equation():
    def drive(t):
        return -45 + 8 * np.sin(100 * t)

    def slope(t, v):
        return (drive(t) - v + 2 * np.exp(np.minimum(v + 50, 30) / 2)) / 0.02

    def spike(t, v):
        return v[0] + 30

    spike.terminal, spikes = True, [-0.002]
    for _ in range(3):
        path = solve_ivp(slope, (spikes[-1] + 0.002, 1), [-60.0], "DOP853", events=spike, rtol=1e-12, atol=1e-12)
        spikes.append(path.t_events[0][0])
    train = EIF(**EXPONENTIAL | {"drive": drive, "sigma": 0}).spike_trains(0.3)[0]
    assert train[:3] == pytest.approx(spikes[1:], abs=1e-7)


def test_fixed_inputs_to_a_perfect_cell_give_gamma_intervals():
    cell = PIF(1, 1, 0, 0, 0, 0.01, inputs=[PoissonInput(30, 0.3), PoissonInput(20, 0.3)])
    law = stats.gamma(4, loc=0.01, scale=1 / 50)
    assert_within_error(cell.intervals(50_000, rng=0).cdf(law.ppf([0.1, 0.5, 0.9])), [0.1, 0.5, 0.9])
    assert_within_error(cell.spike_trains(50, 50, rng=0).rate(start=1), 1 / law.mean())


def test_inhibition_and_white_noise_give_the_moments_of_wald():
    """V has no overshoot, so the mean and the variance of the interval follow from those of V."""
    cell = PIF(1, 1, 0, 3, 0.5, inputs=[PoissonInput(10, lambda u: 0.1 * np.log(u))])
    intervals = cell.intervals(50_000, rng=0)
    assert_within_error(intervals.mean(), 1 / 2)
    assert_within_error(intervals.variance(), (0.25 + 10 * 2 * 0.1**2) / 2**3)


def test_a_floor_catches_inhibition():
    """Each inhibitory input puts V back on the floor, and from there it needs an undisturbed unit of time."""
    cell = PIF(1, 1, 0, 1, 0, inputs=[PoissonInput(2, -5)], floor=0)
    assert_within_error(cell.intervals(20_000, rng=0).mean(), math.expm1(2) / 2)


def test_inputs_to_a_quadratic_cell_agree_with_its_exact_flow():
    rng, n = np.random.default_rng(0), 4000
    potentials, times, is_done = np.full(n, -10.0), np.zeros(n), np.zeros(n, bool)
    while not is_done.all():
        waits, left = rng.exponential(1 / 3, n), np.maximum(np.arctan(10) - np.arctan(potentials), 0)
        times += np.where(is_done, 0, np.minimum(waits, left))
        is_done |= left <= waits
        potentials = np.tan(np.arctan(potentials) + waits) + rng.normal(0.2, 1, n)
    cell = QIF(1, 10, -10, 1, 0, inputs=[PoissonInput(3, stats.norm(0.2, 1))])
    assert_within_error(sample_mean(cell.intervals(n, rng=0).times - times), 0)


def test_inputs_that_do_nothing_leave_the_cell_as_it_was():
    cell = LIF(**SUB, inputs=[PoissonInput(0, 1.0), PoissonInput(100, 0)], floor=-math.inf)
    assert np.array_equal(cell.spike_trains(2, rng=0)[0], LIF(**SUB).spike_trains(2, rng=0)[0])
    assert cell.stationary_rate() == LIF(**SUB).stationary_rate()


def test_populations_may_differ_in_any_new_argument():
    cells = EIF(**EXPONENTIAL | {"onset": [-50, -52, -54], "sharpness": [2, 1, 3]}, floor=[-math.inf, -61, -60])
    singles = [
        EIF(**EXPONENTIAL | {"onset": onset, "sharpness": sharpness}, floor=floor)
        for onset, sharpness, floor in [(-50, 2, None), (-52, 1, -61), (-54, 3, -60)]
    ]
    rates = np.array([cell.stationary_rate() for cell in singles])
    assert np.array_equal(cells.stationary_rate(), rates)
    assert cells.interval_law().mean() == pytest.approx(1 / rates, rel=1e-7)
    assert_within_error(cells.spike_trains(50, 40, rng=0).rate(start=1), rates)
    counters = PIF(1, 1, 0, 0, 0, inputs=[PoissonInput([0, 40, 40], [0.3, 0.3, 0.6])])
    trains = counters.spike_trains(100, 10, rng=0)
    assert trains.cell(0).counts.sum() == 0
    assert_within_error(trains.cell(1).rate(start=1), 10)
    assert_within_error(trains.cell(2).rate(start=1), 20)


@pytest.mark.parametrize("name", KNOWN_CELLS)
def test_a_train_depends_on_its_seed_and_its_index_alone(name):
    cell = pickle.loads(pickle.dumps(KNOWN_CELLS[name][0]))
    few, many = cell.spike_trains(3, 3, rng=7), cell.spike_trains(3, 40, rng=7, progress=True)
    assert all(map(np.array_equal, few, many[:3]))
    assert len({train[0] for train in many}) == 40
    assert all((np.diff(train) > cell.refractory).all() and train[-1] <= 3 for train in many)


def test_the_first_spike_has_no_refractory_period_before_it():
    cell = QIF(**QUADRATIC, refractory=1.0)
    trains = cell.spike_trains(0.03, 20_000, rng=0)
    assert_within_error(share_of(trains.counts == 1), cell.interval_law().cdf(1.03))
    assert_within_error(sample_mean(trains.intervals() - 1), 1 / KNOWN_CELLS["qif"][1])


def test_silent_and_frantic_cells():
    for cell in (
        EIF(**EXPONENTIAL | {"drive": -90, "sigma": 1}),
        LIF(**SUB | {"sigma": 0}, inputs=[PoissonInput(9, -1)]),
    ):
        assert cell.spike_trains(10, 5, rng=0).counts.sum() == 0
        with pytest.raises(fpt.BudgetError, match="silent"):
            cell.intervals(5)
    with pytest.raises(fpt.BudgetError, match="fires at a rate of 34"):
        QIF(**QUADRATIC).spike_trains(1e9, rng=0)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: EIF(**EXPONENTIAL, adaptation=1, tau_adaptation=1), ValueError, "nonlinear membrane and adaptation"),
        (lambda: QIF(**QUADRATIC, synapses=[Synapse(1, 1)]), ValueError, "nonlinear membrane and filtered noise"),
        (lambda: LIF(**SUB, tau_syn=0.01, floor=0), ValueError, "a floor and filtered noise"),
        (lambda: LIF(**SHOT_NOISE, threshold_jump=1, tau_threshold=1), ValueError, "inputs and a jumping threshold"),
        (lambda: LIF(**SUB, floor=[0, 11]), ValueError, "cell 1 has floor=11.0 and reset=10.0"),
        (lambda: LIF(**SUB, floor=np.sin), TypeError, "floor cannot depend on time"),
        (lambda: LIF(**SUB, inputs=PoissonInput(1, 1)), TypeError, "inputs must be a list of PoissonInput"),
        (lambda: LIF(**SUB | {"sigma": [1, 2]}, inputs=[PoissonInput([1, 2, 3], 1)]), ValueError, r"\[0\].rate has 3"),
        (lambda: EIF(**EXPONENTIAL | {"sharpness": 0}), ValueError, "sharpness must be positive"),
        (lambda: EIF(**EXPONENTIAL | {"onset": -200}), ValueError, "spike again at once"),
        (lambda: EIF(**EXPONENTIAL, sharpnes=2), TypeError, "sharpnes"),
        (lambda: QIF(**QUADRATIC | {"threshold": math.inf}), ValueError, "must be finite"),
        (lambda: QIF(**QUADRATIC | {"reset": 10}), ValueError, "reset must be below threshold"),
        (lambda: PoissonInput(-1, 1), ValueError, "rate must be non-negative"),
        (lambda: PoissonInput(np.sin, 1), TypeError, "rate cannot depend on time"),
        (lambda: PoissonInput(1, math.nan), ValueError, "size"),
        (lambda: LIF(**SHOT_NOISE).stationary_rate(), ValueError, "has Poisson inputs. Use fi_curve"),
        (lambda: LIF(**SHOT_NOISE).interval_law(), ValueError, "has Poisson inputs. Use intervals"),
        (lambda: QIF(**QUADRATIC | {"drive": np.cos}).stationary_rate(), ValueError, "drive depends on time"),
    ],
)
def test_what_cannot_be_done_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()
