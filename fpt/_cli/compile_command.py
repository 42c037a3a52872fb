"""`fpt compile`: fills the cache of machine code, by solving one small problem for each kernel."""

import argparse
import math
import time
from collections.abc import Callable

import numpy as np

from .._basis.basis import SchauderBasis
from .._boundaries import Ball, Between, Box, Holder, Implicit, Sampled, Upper
from .._laws.solving import passage_law
from .._path import Path
from .._processes.diffusions import CIR
from .._processes.models import GaussMarkov, IntegratedWiener, OrnsteinUhlenbeck, Wiener
from .._processes.process import Process
from .._processes.wrappers import WithJumps
from .._results.doubts import quietly
from .._solve import first_passage

_PATHS = 64
_MANY_DIMENSIONS = 65  # Large matrices have a kernel of their own.


def _wave(t: np.ndarray) -> np.ndarray:
    return 1 + 0.25 * np.sin(t)


def _recording() -> Sampled:
    times = np.linspace(0.0, 2.0, 1000)
    return Sampled(times, 1 + 0.25 * np.sin(times**2 * 100))


def _sample(process: Process, boundary: object, method: str, **options: object) -> None:
    first_passage(process, boundary, 1.0, _PATHS, method=method, rng=0, **options)  # type: ignore[arg-type]


def _scalar_walks() -> None:
    leaky = OrnsteinUhlenbeck(1.0, 1.0)
    for boundary in (1.0, Between(-1.0, _wave), _recording()):
        _sample(leaky, boundary, "bridge")
    _sample(leaky, 3.0, "bridge", rare=True)


def _vector_walks() -> None:
    plane, square = Wiener(x0=[0.0, 0.0]), Box([-1, -1], [1, 1])
    _sample(plane, square, "bridge")
    _sample(plane, Implicit(lambda t, x: 1 - np.abs(x).max(axis=1), 1.0), "bridge")
    _sample(OrnsteinUhlenbeck(1.0, 1.0, x0=[0.0, 0.0]), Ball([0, 0], _wave), "bridge")
    _sample(GaussMarkov([[-1, 3], [-1, -0.5]], 1.0, x0=[0.0, 0.0]), square, "bridge")


def _bisection() -> None:
    leaky, changing = OrnsteinUhlenbeck(1.0, 1.0), GaussMarkov(lambda t: -_wave(t), _wave)
    for process in (leaky, Wiener(_wave), changing):
        for boundary in (1.0, Between(-1.0, _wave), _recording(), Holder(_wave, 1.0, 1.0)):
            _sample(process, boundary, "bisect")
    _sample(IntegratedWiener(), Upper(0.25, component=0), "bisect")
    _sample(IntegratedWiener(), Ball([0, 0], 1.0), "bisect")
    _sample(GaussMarkov(-1.0, _wave, x0=[0.0, 0.0]), Ball([0, 0], _wave), "bisect")
    Path(changing, 1.0, rng=0).sample(2)
    _sample(Wiener(sigma=np.tri(_MANY_DIMENSIONS)), Upper(1.0, component=0), "bisect")
    path = Path(leaky, 1.0, rng=0)
    path.first_passage(0.5)
    SchauderBasis(leaky, 1.0, 4).construct(path.coefficients(4))


def _laws() -> None:
    leaky = OrnsteinUhlenbeck(1.0, 1.0)
    for boundary, horizon in ((1.0, math.inf), (Between(-1.0, Sampled([0, 0.5], [1.0, 0.5], "step")), 1.0)):
        law = passage_law(leaky, boundary, horizon)
        law.logpdf(law.quantile(0.25))
        law.cdf(0.5)
    passage_law(Wiener(_wave, _wave), _wave, 1.0)
    passage_law(CIR(1.0, 1.0, 1.0, 1.0), 2.0, 1.0)
    passage_law(leaky, lambda t: 1 + abs(t - 0.25), 1.0)
    _sample(leaky, 1.0, "inversion")


def _options() -> None:
    from ..finance import BarrierOption, LocalVol, Market, greeks, price

    market = Market(100.0, rate=0.05, vol=0.25)
    for terms in ({"upper": lambda t: 120 * _wave(t), "rebate": 1.0}, {"monitoring": [0.5, 1.0]}):
        option = BarrierOption("call", 100.0, 1.0, lower=90.0, **terms)
        greeks(option, market, n=_PATHS, rng=0)
        price(option, market, rng=0)
    price(option, Market(100.0, rate=0.05, vol=LocalVol(lambda t, s: 0.25 * _wave(t))))
    price(option, Market(100.0, rate=0.05, vol=0.25, cash_dividends=[(0.25, 1.0)]))
    basket = Market([100.0, 100.0], rate=0.05, vol=0.25, correlation=0.5)
    price(BarrierOption("call", 100.0, 1.0, lower=[90.0, 90.0]), basket, n=_PATHS, rng=0)


def _neurons() -> None:
    from ..neuro import LIF, Synapse

    for cell in (
        LIF(1.0, 1.0, 0.0, _wave, 1.0),
        LIF(1.0, 1.0, 0.0, _wave, 1.0, adaptation=0.5, tau_adaptation=2.0),
        LIF(1.0, 1.0, 0.0, _wave, 1.0, tau_syn=0.25),
        LIF(1.0, 1.0, 0.0, 1.0, _wave, tau_syn=0.25),
        # Filtered noise has a kernel for each number of variables. These have three and four.
        LIF(1.0, 1.0, 0.0, _wave, 0.0, synapses=[Synapse(0.25, 1.0), Synapse(0.5, 1.0)]),
        LIF(1.0, 1.0, 0.0, _wave, 1.0, tau_syn=0.125, synapses=[Synapse(0.25, 1.0), Synapse(0.5, 1.0)]),
    ):
        cell.spike_trains(4.0, _PATHS, rng=0).rate()
    LIF(1.0, 1.0, 0.0, _recording(), 1.0, floor=0.0).spike_trains(2.0, 64 * _PATHS, rng=0)
    driven = LIF(1.0, 1.0, 0.0, _recording(), 1.0)
    driven._interval_likelihood(np.zeros(1), np.ones(1), np.zeros(1, bool), atol=1e-3, mesh=None)


def _decisions() -> None:
    from ..decision import DDM

    model = DDM(1.0, 1.0, drift_sd=1.0)
    model.logpdf(0.5, "upper")
    model.simulate(_PATHS, rng=0)
    DDM(_wave, lambda t: 1 + abs(t - 0.25)).simulate(_PATHS, rng=0)


def _jumps() -> None:
    process = WithJumps(OrnsteinUhlenbeck(1.0, 1.0), 2.0, np.log)
    for boundary in (1.0, _wave, Upper(Holder(_wave, 1.0, 1.0)) & Upper(_recording())):
        _sample(process, boundary, "auto")


def _thinning() -> None:
    _sample(WithJumps(OrnsteinUhlenbeck(1.0, 1.0), 2.0, np.log), Upper(_wave) & Upper(_recording()), "thinning")


PARTS: dict[str, Callable[[], None]] = {
    "scalar": _scalar_walks,
    "vector": _vector_walks,
    "bisect": _bisection,
    "law": _laws,
    "jumps": _jumps,
    "thinning": _thinning,
    "options": _options,
    "neurons": _neurons,
    "decisions": _decisions,
}


def compile_kernels(options: argparse.Namespace) -> None:
    """Compile the parts that the options name, or all."""
    if unknown := [name for name in options.parts if name not in PARTS]:
        raise ValueError(f"there is no part {unknown[0]!r}: choose from {', '.join(PARTS)}")
    for name in options.parts or PARTS:
        start = time.perf_counter()
        with quietly():
            PARTS[name]()
        print(f"{name:<10}{time.perf_counter() - start:5.1f} s", flush=True)
