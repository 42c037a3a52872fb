"""A function of a recording is taken for one only if nothing else happens between the samples."""

import numpy as np
import pytest

import fpt
from boundaries import Sampled
from fpt._boundaries import TimeFunction
from fpt._engines.driven.hidden_recordings import as_recording

from ..checks import assert_within_error

COARSE = Sampled([0.0, 1.0, 2.0], [0.0, 0.5, 0.2], "step")
FINE = Sampled(np.linspace(0, 2, 20_001), np.sin(np.arange(20_001)), "step")


@pytest.mark.parametrize(
    ("function", "is_one"),
    [
        (lambda t: 1 + 2 * COARSE(t), True),
        (lambda t: FINE(t) ** 2, True),
        (lambda t: COARSE(t) + 5 * ((t > 0.1) & (t < 0.15)), False),
        (lambda t: FINE(t) + 0.1 * (t > 0.70005), False),
    ],
    ids=["scaled", "squared", "a pulse within a step", "a jump within a step"],
)
def test_a_drive_is_a_recording_only_if_the_samples_describe_it(function, is_one):
    assert isinstance(as_recording(TimeFunction.of(function, "drive"), 2.0).source, Sampled) == is_one


def test_thinning_keeps_a_pulse_between_two_samples():
    def drive(t):
        return COARSE(t) + 10 * ((t > 0.125) & (t < 0.1875))

    process = fpt.Diffusion(lambda t, x: COARSE(t) + 10 * ((t > 0.125) & (t < 0.1875)) - x, 1.0, x0=0.0)
    exact = fpt.passage_law(fpt.GaussMarkov(-1.0, 1.0, drive), 1.0, 0.5).cdf(0.5)
    assert_within_error(fpt.first_passage(process, 1.0, 0.5, n=2000, method="thinning", rng=0).cdf(0.5), exact)
