"""Likelihoods and samples of drift-diffusion models, against hddm-wfpt and ssm-simulators."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from fpt.decision import DDM
from tests.decision.textbook import log_density

from .measure import Table, best_times, duration, times

_TRIALS = 4000
_RNG = np.random.default_rng(0)
_DRIFTS, _BOUNDS, _DELAYS = _RNG.uniform([-2, 0.6, 0.25], [2, 1.4, 0.4], (_TRIALS, 3)).T.copy()
_ERROR = 1e-8
_ANGLE, _LEAK = 0.5, 1.5
_CHECKED = 200


def _cases() -> Iterator[tuple[str, dict[str, float | np.ndarray]]]:
    shared = {"drift": 0.8, "bound": 1.0, "start": 0.1, "nondecision": 0.3}
    yield "shared parameters", shared
    yield "drift, bound and delay for each trial", shared | {"drift": _DRIFTS, "bound": _BOUNDS, "nondecision": _DELAYS}
    yield "a variable drift", shared | {"drift_sd": 1.0}
    yield "all three variabilities", shared | {"drift_sd": 1.0, "start_width": 0.4, "nondecision_width": 0.2}


def _hddm(model: DDM, signed_times: np.ndarray):
    """A call for the log density of each trial, with its arguments made ready."""
    from hddm_wfpt import wfpt

    a = 2 * model.bound
    arguments = [model.drift, model.drift_sd, a, (model.start + model.bound) / a, model.start_width / a]
    arguments += [model.nondecision, model.nondecision_width]
    if np.ndim(model.drift):
        arrays = [np.full(len(signed_times), argument, float) for argument in arguments]
        return partial(wfpt.wiener_logp_array, signed_times, *arrays, _ERROR)
    return partial(wfpt.pdf_array, signed_times, *arguments, _ERROR, logp=True, n_st=10, n_sz=10, simps_err=_ERROR)


def _largest_error(model: DDM, rt: np.ndarray, faces: np.ndarray, logs: np.ndarray) -> str:
    if model.drift_sd:
        return ""
    columns = np.broadcast_arrays(rt - model.nondecision, faces, model.drift, -model.bound, model.bound, model.start)
    exact = [log_density(*row) for row in np.column_stack(columns)[:_CHECKED]]
    return f"{np.abs(logs[:_CHECKED] - exact).max():.0e}"


def _likelihoods() -> Table:
    table = Table(
        "The log-likelihood of a decision",
        f"The time for each of {_TRIALS:,} simulated trials. fpt's includes building the `DDM` and checking the data. "
        f"hddm-wfpt is asked for an error of {_ERROR:g}, in its series and in its quadratures, and gets the first "
        f"{_CHECKED} trials where it has to integrate. The errors are the largest in a logarithm, against a textbook "
        "series with 81 terms.",
        ["model", "fpt", "error", "hddm-wfpt", "error", "largest difference", "ratio"],
    )
    for name, arguments in _cases():
        model = DDM(**arguments)
        sample = model.simulate(1 if np.ndim(model.drift) else _TRIALS, rng=0)
        rt, faces, count = sample.times, sample.faces, _CHECKED if model.start_width else _TRIALS

        def ours(arguments=arguments, rt=rt, faces=faces) -> np.ndarray:
            return DDM(**arguments).logpdf(rt, faces)

        theirs = _hddm(model, (rt * (2 * faces - 1))[:count])
        mine, other = ours(), theirs()
        costs = np.divide(best_times(ours, theirs), [_TRIALS, count])
        errors = [_largest_error(model, rt, faces, logs) for logs in (mine, other)]
        difference = f"{np.abs(mine[:count] - other).max():.0e}"
        cells = [duration(costs[0]), errors[0], duration(costs[1]), errors[1], difference]
        table.rows.append([name, *cells, times(costs[1] / costs[0])])
    return table


def _bias(model: DDM, rt: np.ndarray) -> str:
    """Each time's own CDF makes it a standard normal number, if the sampler is right."""
    scores = -special.ndtri(np.clip(model.sf(rt), 1e-9, 1 - 1e-9))
    return f"{scores.mean():+.3f} ± {scores.size**-0.5:.3f}"


def _samples() -> Table:
    from ssms.basic_simulators.simulator import simulator

    table = Table(
        "Simulated decisions, with parameters for each trial",
        f"One response for each of {_TRIALS:,} trials, with its own drift and non-decision time, and its own bound "
        "where that is flat. fpt's time includes building the `DDM`. ssm-simulators has its default step of 1 ms. The "
        "bias is the mean normal score of the times under their exact laws, over four runs.",
        ["model", "fpt", "bias", "ssm-simulators", "bias", "ratio"],
    )
    for name, rival, ours, theirs in (
        ("flat bounds", "ddm", {"bound": _BOUNDS}, {"a": _BOUNDS}),
        ("a leak", "ornstein", {"bound": _BOUNDS / 2 + 0.2, "leak": _LEAK}, {"a": _BOUNDS / 2 + 0.2, "g": _LEAK}),
        ("a collapse", "angle", {"bound": lambda t: 1.2 - t * np.tan(_ANGLE)}, {"a": 1.2, "theta": _ANGLE}),
    ):
        build = partial(DDM, _DRIFTS, nondecision=_DELAYS, **ours)
        columns = {
            key: np.full(_TRIALS, value) for key, value in ({"v": _DRIFTS, "z": 0.5, "t": _DELAYS} | theirs).items()
        }
        stepped = partial(simulator, columns, model=rival, n_samples=1)

        def exact(seed: int = 0, build=build) -> np.ndarray:
            return build().simulate(rng=seed).times

        samplers = exact, lambda seed, stepped=stepped: stepped(random_state=seed)["rts"].ravel()
        biases = [_bias(build(), np.array([sample(seed) for seed in range(1, 5)], float)) for sample in samplers]
        costs = best_times(exact, stepped, repeats=3)
        cells = [duration(costs[0]), biases[0], duration(costs[1]), biases[1]]
        table.rows.append([name, *cells, times(costs[1] / costs[0])])
    return table


def tables() -> list[Table]:
    return [_likelihoods(), _samples()]
