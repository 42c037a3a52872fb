"""The mistakes of a first day get an error that says what to write instead."""

import numpy as np
import pytest

import fpt
from fpt.decision import DDM
from fpt.finance import BarrierOption, LocalVol, Market, price
from fpt.neuro import LIF

PUT = BarrierOption("put", 100, 1, lower=75)


def fit_with_a_longer_condition():
    return fpt.fit(DDM, {"drift": (0, 5)}, [0.5, 0.6], [1, 0], conditions={"bound": [1, 1, 2]})


MISTAKES = {
    "the state before the time": (lambda: fpt.Diffusion(lambda x, t: -x, 1, 0), TypeError, r"it for \(t, x\)"),
    "the spot before the time": (lambda: Market(1, 0, LocalVol(lambda s, t: 0.2)), TypeError, r"it for \(t, s\)"),
    "a nonlinear Wiener process": (lambda: fpt.Wiener(lambda t, x: -x), TypeError, r"\(t, x\).*fpt.Diffusion"),
    "a drive that takes V": (lambda: LIF(1, 1, 0, lambda t, v: -v, 1), TypeError, "drive must be a function of time"),
    "an array as a barrier": (lambda: fpt.first_passage(fpt.Wiener(), np.ones(9), 1), ValueError, "Sampled"),
    "a wall that moves": (lambda: fpt.Reflected(fpt.Wiener(), lambda t: -1 - t), TypeError, "cannot move"),
    "observed jumps": (lambda: fpt.WithJumps(fpt.Wiener(), 1, [-1, -2]), TypeError, "np.quantile"),
    "a ladder of strikes": (lambda: BarrierOption("put", [90, 100], 1), TypeError, "list the options"),
    "a ladder of spots": (lambda: price(PUT, Market([90, 100], 0.05, 0.2)), ValueError, "a list of markets"),
    "a column that is not filtered": (fit_with_a_longer_condition, ValueError, "faces has 2 and bound has 3"),
}


@pytest.mark.parametrize(("call", "error", "remedy"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_named(call, error, remedy):
    with pytest.raises(error, match=remedy):
        call()


def test_a_fault_inside_a_function_of_time_keeps_its_own_message():
    with pytest.raises(TypeError, match="has no len"):
        fpt.Wiener(lambda t: len(3))
