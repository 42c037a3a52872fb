"""Random decision models at any scale: the walk, the law and the series must agree, with no warning."""

import numpy as np
import pytest

from fpt.decision import DDM

from ..decision.test_simulate import largest_score

pytestmark = pytest.mark.filterwarnings("error")


def random_model(seed):
    rng = np.random.default_rng(seed)
    length, time = 10 ** rng.uniform(-3, 3, 2)
    push, rate, depth = rng.normal() * 10 ** rng.uniform(-1, 1.3), 10 ** rng.uniform(-1, 1.3), rng.uniform(0.2, 1)

    def sometimes(value, share=0.4):
        return value if rng.random() < share else 0.0

    drifts = [push, lambda t: push * np.cos(rate * t), lambda t: push * np.tanh(rate * (t - 0.3))]
    bounds = [
        1.0,
        lambda t: 1 - depth + depth * np.exp(-rate * t),
        lambda t: 1 - rate * t,
        lambda t: 1 / (1 + rate * t),
    ]

    def scaled(shapes, unit):
        shape = shapes[rng.integers(len(shapes))]
        return (lambda t: unit * shape(t / time)) if callable(shape) else unit * shape

    start = sometimes(rng.uniform(-0.9, 0.9))
    return DDM(
        scaled(drifts, length / time),
        (scaled(bounds, -length), scaled(bounds, length)) if rng.random() < 0.4 else scaled(bounds, length),
        start * length,
        0.3 * time,
        sigma=length / time**0.5,
        leak=sometimes(rng.uniform(-8, 3), 0.6) / time,
        drift_sd=sometimes(rng.uniform(0, 2), 0.25) * length / time,
        start_width=sometimes(rng.uniform(0, 1.8) * (1 - abs(start)), 0.25) * length,
        nondecision_width=sometimes(rng.uniform(0, 0.6)) * time,
        lapse=sometimes(0.05),
        lapse_window=2 * time,
    )


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 150))])
def test_a_random_model(seed):
    model = random_model(seed)
    sample = model.simulate(30_000, rng=seed)
    assert largest_score(sample, model) < 4.7
    assert np.isfinite(model.logpdf(sample.times[:100], sample.faces[:100])).all()
    t = np.median(sample.times)
    assert model.cdf(t, [0, 1]).sum() + model.sf(t) == pytest.approx(1, abs=1e-6)
