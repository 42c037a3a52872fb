"""Piecewise tables against the functions that they stand for, and their bounds against dense scans."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpt
from boundaries import Sampled
from boundaries._function import TimeFunction
from fpt._tables import piecewise
from fpt._tables.knots import knots_of
from tests.engines.known_laws import cusp, daniels, membrane

FUNCTIONS = {
    "smooth": daniels,
    "oscillating": lambda t: np.sin(300 * t),
    "kink": lambda t: np.abs(t - 1 / 3),
    "cusp": cusp,
    "jumps": lambda t: np.floor(7.3 * t) - t,
    "spike": lambda t: 1 - np.exp(-(((t - 0.61803) / 1e-4) ** 2)),
    "offset": lambda t: 1e6 + np.cos(5 * t),
    "recording": membrane(),
    "steps": Sampled([0, 0.1, 0.11, 0.7], [1, -2, 3, 0], "step"),
}
TABLES = {}


def table_of(name):
    if name not in TABLES:
        TABLES[name] = piecewise.tabulate(TimeFunction.of(FUNCTIONS[name], name), 0.0, 1.0)
    return TABLES[name]


def values_of(table, times):
    out = np.empty((1, len(times)))
    piecewise.evaluate(table, times, out, 0)
    return out[0]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_table_follows_its_function(name):
    times = np.random.default_rng(0).uniform(0, 1, 100_000)
    exact = FUNCTIONS[name](times)
    np.testing.assert_allclose(values_of(table_of(name), times), exact, rtol=1e-13, atol=1e-11 * np.ptp(exact))


@pytest.mark.parametrize("name", FUNCTIONS)
@given(start=st.floats(1e-3, 0.999), halvings=st.floats(0, 20))
def test_lines_bends_and_ranges_hold_the_function(name, start, halvings):
    table, share = table_of(name), np.linspace(0, 1, 2001)
    ends = np.array([start, start + (1 - start) * 2**-halvings])
    exact, lines = FUNCTIONS[name](ends[0] + share * (ends[1] - ends[0])), np.empty((4, 1))
    piecewise.enclose(table, ends, values_of(table, ends), 1, lines)
    error = 1e-10 + 1e-13 * np.abs(exact).max()
    low, high = (
        np.interp(share, [0, 1], lines[row : row + 2, 0]) for row in (piecewise.LOW_START, piecewise.HIGH_START)
    )
    assert np.all((low - error <= exact) & (exact <= high + error))
    chord = np.interp(share, [0, 1], exact[[0, -1]])
    assert np.abs(exact - chord).max() <= piecewise.bends(table, ends, 1)[0, 0] + error
    assert np.ptp(exact) <= piecewise.ranges(table, ends, 1)[0, 0] + error


def test_the_bound_on_a_bend_closes_in_quadratically():
    bends = [piecewise.bends(table_of("smooth"), np.array([0.7, 0.7 + width]), 1)[0, 0] for width in (1e-3, 1e-6)]
    assert 0 < bends[1] < 1.01e-6 * bends[0]


def is_seen(notch_start, notch_end, span):
    notch = TimeFunction.of(lambda t: np.where((notch_start < t) & (t < notch_end), 0.0, 1.0), "level")
    knots = knots_of([notch], 0.0, span)
    return all(np.abs(knots - edge).min() < 1e-12 * edge for edge in (notch_start, notch_end))


@given(start=st.floats(2**-16, 0.999), span=st.sampled_from([1e-9, 1.0, 777.0]))
def test_the_narrowest_promised_notch_is_seen(start, span):
    width = 1.001 * min(1 / 4096, start / 256)
    assert is_seen(start * span, (start + width) * span, span)


def test_a_narrower_notch_can_go_unseen():
    assert not is_seen(0.3, 0.3 + 1e-7, 1.0)


@pytest.mark.parametrize("method", ["bisect", "auto"])
def test_a_callable_that_is_rough_everywhere_is_refused(method):
    with pytest.raises(fpt.BudgetError, match="boundary is too rough.*Holder"):
        fpt.first_passage(fpt.Wiener(), lambda t: 1 + (t * 1e12) % 0.1, 1.0, method=method)
