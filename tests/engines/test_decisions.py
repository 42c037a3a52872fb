"""Drift-diffusion models with collapsing bounds, against PyDDM's solution of the Fokker-Planck equation."""

import numpy as np
import pytest

import fpt
from boundaries import Between

pyddm = pytest.importorskip("pyddm")
TIMES = np.array([0.2, 0.4, 0.6, 1.0, 1.5])


def pyddm_cdfs(leak, drift, bound, step):
    model = pyddm.gddm(drift=lambda x: drift - leak * x, bound=bound, mixture_coef=0, T_dur=1.6, dx=step, dt=step)
    solution = model.solve_numerical_implicit()
    return np.array([np.interp(TIMES, solution.t_domain, solution.cdf(choice)) for choice in ("correct", "error")])


@pytest.mark.parametrize(
    ("leak", "drift", "bound"),
    [(10.0, 1.2, lambda t: 0.8 * np.exp(-0.8 * t)), (0.0, 0.8, lambda t: 1.2 * (1 - t / 2))],
    ids=["leaky, exponential", "linear"],
)
def test_each_choice_has_the_times_that_pyddm_converges_to(leak, drift, bound):
    n = 400_000
    result = fpt.first_passage(fpt.GaussMarkov(-leak, 1.0, drift), Between(lambda t: -bound(t), bound), 1.6, n, rng=0)
    faces = [result.face_names.index(name) for name in ("upper", "lower")]
    ours = np.array([np.mean((result.faces == face) & (result.times <= TIMES[:, None]), axis=1) for face in faces])
    stderr = np.sqrt(ours * (1 - ours) / n)
    rough, coarse, fine = (pyddm_cdfs(leak, drift, bound, step) for step in (0.02, 0.002, 0.001))
    assert np.abs((2 * fine - coarse - ours) / stderr).max() < 4
    assert np.abs((rough - ours) / stderr).max() > 4
