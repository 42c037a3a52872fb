"""`stationary_rate` against Siegert's formula by adaptive quadrature, and against its limits."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from boundaries import Sampled
from fpt.neuro import LIF, PIF, Synapse

from .stepped_neurons import siegert_rate
from .test_neurons import ADAPTING, JUMPING, KNOWN, SUB, sine


@pytest.mark.parametrize(("arguments", "rate", "cv"), KNOWN, ids=["sub", "supra"])
def test_the_rate_is_the_known_one(arguments, rate, cv):
    found = LIF(**arguments).stationary_rate()
    assert type(found) is float
    assert found == pytest.approx(rate, abs=1e-11, rel=0)


def log_mean_time(top, width):
    """Siegert's integral with no error function: ∫ exp(2 top u − u²) (1 − exp(−2 width u)) du / u, over log u."""
    peak = max(top, 0.0)
    scale = 1 / (1 + 2 * max(-top, 0.0))

    def integrand(v):
        u = math.exp(v)
        return math.exp(-((u - peak) ** 2) + 2 * (top - peak) * u) * -math.expm1(-2 * width * u)

    edges = np.linspace(math.log(min(scale, 1 / width)) - 40, math.log(scale), 12).tolist()
    edges += np.log(np.linspace(scale, peak + (9 if top > -2 else 50 * scale), 12))[1:].tolist()
    parts = [quad(integrand, a, b, epsabs=1e-20 * min(width, 1), epsrel=1e-13)[0] for a, b in pairwise(edges)]
    return peak**2 + math.log(sum(parts))


def test_the_rate_is_siegerts_from_the_rarest_firing_to_the_most_regular():
    tops = [26, 20, 10, 6.4, 6.3, 3, 1, 1e-9, 0, -1e-9, -0.5, -3, -12, -29.9, -30, -31, -1e3, -1e8]
    tops, widths = (grid.ravel() for grid in np.meshgrid(tops, [1e-9, 1e-3, 0.3, 2, 7, 29, 60, 1e4, 1e12]))
    rates = LIF(tau=1, threshold=0, reset=-widths, drive=-tops, sigma=1).stationary_rate()
    assert rates.min() < 1e-290 and rates.max() > 1e16
    np.testing.assert_allclose(rates, np.exp(-np.array(list(map(log_mean_time, tops, widths)))), rtol=1e-12)


def test_every_argument_may_be_an_array():
    varied = {"tau": [0.02, 0.01], "threshold": [20, 18], "reset": [10, 0], "drive": [15, 25], "sigma": [5, 2]}
    varied["refractory"] = [0.0, 0.004]
    expected = [siegert_rate(**{name: values[j] for name, values in varied.items()}) for j in range(2)]
    np.testing.assert_allclose(LIF(**varied).stationary_rate(), expected, rtol=1e-10)


def test_a_long_curve_rises_and_has_the_rates_of_its_cells():
    drives = np.linspace(-100, 100, 100_001)
    cells = LIF(**SUB | {"drive": drives})
    rates = cells.stationary_rate()
    assert (np.diff(rates) > 0).all()
    assert rates[::9999].tolist() == [LIF(**SUB | {"drive": drive}).stationary_rate() for drive in drives[::9999]]
    assert "_cells" not in vars(cells)  # Their equations would cost a hundred times as much as their rates.


@pytest.mark.parametrize("sigma", [0, 5e-324, 1e-200, 1e-12])
def test_vanishing_noise_gives_the_deterministic_rate(sigma):
    rates = LIF(**SUB | {"drive": [-5, 19.999, 25, 1e6], "sigma": sigma}).stationary_rate()
    periods = 0.002 + 0.02 * np.log1p(10 / np.array([5, 1e6 - 20]))
    np.testing.assert_allclose(rates, [0, 0, *(1 / periods)], rtol=1e-14)


def test_at_its_threshold_a_cell_fires_by_the_logarithm_of_its_noise():
    rates = LIF(0.3, 7, 6, 7, [0, 1e-50]).stationary_rate()
    np.testing.assert_allclose(rates, [0, 1 / (0.3 * (math.log(2e50) + np.euler_gamma / 2))], rtol=1e-14)


def test_a_perfect_cell_fires_by_its_drive_alone():
    assert PIF(0.5, 1, -1, [-1, 0, 4, 4], [1, 1, 0, 9], 0.25).stationary_rate().tolist() == [0, 0, 2, 2]


@pytest.mark.parametrize("kind", [LIF, PIF])
def test_a_cell_with_no_threshold_never_fires(kind):
    cell = kind(**SUB | {"threshold": math.inf})
    assert cell.stationary_rate() == cell.interval_law().probability() == 0


def test_what_has_no_effect_is_no_obstacle():
    idle = {"adaptation": 0, "tau_adaptation": 1, "tau_syn": 0, "synapses": [Synapse(1, 0)]}
    assert LIF(**SUB, **idle).stationary_rate() == LIF(**SUB).stationary_rate()


@pytest.mark.parametrize("method", ["stationary_rate", "interval_law"])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drive": sine}, "drive depends on time. Use spike_trains"),
        ({"sigma": [1, Sampled([0, 1], [1, 2])]}, "sigma depends on time. Use spike_trains"),
        ({"tau_syn": 0.005}, "the cell has filtered noise. Use (fi_curve|intervals)"),
        ({"synapses": [Synapse(0.005, 1)]}, "the cell has filtered noise"),
        ({"tau_syn": [0, 0.005]}, "cell 1 has filtered noise. Use spike_trains"),
        (ADAPTING, "the cell has adaptation"),
        (JUMPING, "the cell has a jumping threshold"),
    ],
)
def test_other_cells_are_told_why_and_what_to_use(method, changes, message):
    with pytest.raises(ValueError, match=f"{method} needs .*{message}"):
        getattr(LIF(**SUB | changes), method)()
