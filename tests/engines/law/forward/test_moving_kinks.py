"""A kink that moves along c(t) stands still in the variable x − c(t), in which the barrier moves instead."""

import numpy as np
import pytest

import fpt

PATHS = {
    "from the start": (lambda t: 0.2 * t, lambda t: 0.2),
    "to and fro": (lambda t: 0.5 * np.sin(t) - 0.1, lambda t: 0.5 * np.cos(t)),
    "through the barrier": (lambda t: 0.9 + np.sin(2 * t), lambda t: 2 * np.cos(2 * t)),
}
COEFFICIENTS = {
    "kink": (lambda y: 0.5 - abs(y), np.ones_like),
    "two kinks": (lambda y: -np.clip(y, -0.3, 0.3), np.ones_like),
    "jump of the drift": (lambda y: -np.sign(y), np.ones_like),
    "jump of sigma": (np.negative, lambda y: np.where(y > 0, 1.5, 0.8)),
}
QUICK = [("from the start", "jump of the drift"), ("to and fro", "two kinks"), ("to and fro", "jump of sigma")]
TIMES = np.linspace(0.1, 3, 30)


@pytest.mark.parametrize(
    ("path", "kind"),
    [pytest.param(a, b, marks=() if (a, b) in QUICK else pytest.mark.slow) for a in PATHS for b in COEFFICIENTS],
)
def test_both_variables_give_one_law(path, kind):
    (place, speed), (drift, sigma) = PATHS[path], COEFFICIENTS[kind]
    moving = fpt.Diffusion(lambda t, x: drift(x - place(t)), lambda t, x: sigma(x - place(t)), 0.0)
    still = fpt.Diffusion(lambda t, y: drift(y) - speed(t), lambda t, y: sigma(y), -place(0.0))
    law, other = fpt.passage_law(moving, 1.5, 3), fpt.passage_law(still, lambda t: 1.5 - place(t), 3)
    assert max(law.error, other.error) <= 1e-8
    assert law.cdf(TIMES) == pytest.approx(other.cdf(TIMES), abs=law.error + other.error, rel=0)


@pytest.mark.slow
def test_two_kinks_that_cross():
    def law(speed):
        def drift(t, y):
            x = y + speed * t
            return abs(x + 0.3) - abs(x - 0.5 + 0.4 * t) - x - speed

        return fpt.passage_law(fpt.Diffusion(drift, 1.0, 0.1), lambda t: 1.5 - speed * t, 3)

    first, second = law(0.0), law(-0.4)
    assert first.cdf(TIMES) == pytest.approx(second.cdf(TIMES), abs=first.error + second.error, rel=0)
