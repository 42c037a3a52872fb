"""The table of docs/decisions.md, which converts the parameters of other tools, against those tools."""

import numpy as np
import pytest

from fpt.decision import DDM

TIMES = np.array([0.35, 0.6, 1.5])
BOTH = [["upper"], ["lower"]]
DRIFT, BOUND, START, DELAY = 0.9, 0.8, 0.2, 0.25


def test_pyddm():
    pyddm = pytest.importorskip("pyddm")
    theirs = pyddm.gddm(
        drift=lambda x: DRIFT - 1.5 * x,
        noise=1.2,
        bound=lambda t: BOUND * np.exp(-0.3 * t),
        starting_position=START / BOUND,
        nondecision=DELAY,
        T_dur=4.0,
        dx=0.002,
        dt=0.001,
    ).solve()
    densities = [np.interp(TIMES, theirs.t_domain, theirs.pdf(choice)) for choice in ("correct", "error")]

    def ours(start=START, lapse=0.02):
        arguments = {"sigma": 1.2, "leak": 1.5, "lapse": lapse, "lapse_window": 4.0}
        return DDM(DRIFT, lambda t: BOUND * np.exp(-0.3 * t), start, DELAY, **arguments).pdf(TIMES, BOTH)

    np.testing.assert_allclose(densities, ours(), rtol=0.015)
    assert not np.allclose(densities, ours(start=START / BOUND), rtol=0.015)
    assert not np.allclose(densities, ours(lapse=0.0), rtol=0.015)


def test_hddm():
    wfpt = pytest.importorskip("hddm_wfpt").wfpt
    a = 2 * BOUND
    theirs = wfpt.pdf_array(
        np.append(TIMES, -TIMES),
        **{"v": DRIFT, "a": a, "z": (START + BOUND) / a, "t": 0.3, "sv": 0.7, "sz": 0.4 / a, "st": 0.06},
        **{"err": 1e-10, "n_st": 10, "n_sz": 10, "simps_err": 1e-9, "p_outlier": 0.05, "w_outlier": 0.1},
    )
    spreads = {"drift_sd": 0.7, "start_width": 0.4, "nondecision_width": 0.06}
    ours = DDM(DRIFT, BOUND, START, 0.3, **spreads, lapse=0.05, lapse_window=5.0)
    np.testing.assert_allclose(ours.pdf(TIMES, BOTH).ravel(), theirs, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "theirs", "ours"),
    [
        ("ddm", {}, {"bound": BOUND}),
        ("ornstein", {"g": 1.0}, {"bound": BOUND, "leak": 1.0}),
        ("angle", {"theta": 0.6}, {"bound": lambda t: BOUND - t * np.tan(0.6)}),
    ],
)
def test_the_simulator_of_hssm(name, theirs, ours):
    simulator = pytest.importorskip("ssms.basic_simulators.simulator").simulator
    parameters, n = {"v": DRIFT, "a": BOUND, "z": (START + BOUND) / (2 * BOUND), "t": DELAY} | theirs, 4000
    sample = simulator(parameters, model=name, n_samples=n, delta_t=2e-4, max_t=8, random_state=1)
    shares = [np.mean((sample["rts"] <= t) & (sample["choices"] == face)) for face in (1, -1) for t in (0.6, 1.0)]

    def scores(**arguments):
        exact = DDM(DRIFT, start=START, nondecision=DELAY, **arguments).cdf([0.6, 1.0], BOTH).ravel()
        return np.abs(shares - exact) / np.sqrt(exact * (1 - exact) / n)

    assert scores(**ours).max() < 4
    assert scores(**ours | {"bound": BOUND / 2}).max() > 4
    assert name == "ddm" or scores(bound=BOUND).max() > 4


def test_rtdists():
    # rtdists 0.11-5: ddiffusion(TIMES, choice, a=1.6, v=0.9, t0=0.25, z=1, sz=0.4, sv=0.7, st0=0.2, s=1.3, precision=6)
    theirs = [[1.0683633, 1.2419546, 0.041546106], [0.061724142, 0.42907889, 0.022738575]]
    ours = DDM(DRIFT, BOUND, START, DELAY + 0.1, sigma=1.3, drift_sd=0.7, start_width=0.4, nondecision_width=0.2)
    np.testing.assert_allclose(ours.pdf(TIMES, BOTH), theirs, rtol=1e-5)


def test_the_scale_of_ratcliffs_papers():
    # The same from rtdists with a=0.16, v=0.09, z=0.1, sz=0.04, sv=0.07 and s=0.1.
    theirs = [[0.60276282, 1.381411, 0.10962267], [0.0075902175, 0.20460391, 0.047530728]]
    delays = {"nondecision": 0.35, "nondecision_width": 0.2}
    as_printed = DDM(0.09, (0.0, 0.16), 0.1, sigma=0.1, drift_sd=0.07, start_width=0.04, **delays)
    rescaled = DDM(DRIFT, BOUND, START, drift_sd=0.7, start_width=0.4, **delays)
    np.testing.assert_allclose(as_printed.pdf(TIMES, BOTH), theirs, rtol=1e-4)
    np.testing.assert_allclose(rescaled.pdf(TIMES, BOTH), theirs, rtol=1e-4)
