"""Outcomes by hit or miss, from the general search: for levels too rough to have useful chords."""

from collections.abc import Callable
from functools import reduce
from operator import and_

import numpy as np

from ..._advice import advice_for
from ..._boundaries import Floats, Lower, Upper
from ..._numerics.philox import key_of
from ..._processes.models import GaussMarkov
from ..choice import choose_search
from ..search.search_sampler import SearchSampler
from ..search.task import pose_task
from .continuous import Chances
from .corridor import Corridor, Variant
from .gaussian import cholesky
from .ways import Survey
from .weighted_paths import Outcome, Worth

_MIDPOINTS_A_PATH = 512  # About what a bisection takes.
_SEEDS = 2**63
_PROBES = np.linspace(0.0, 1.0, 17) ** 2  # Of the horizon: where, beside the knots, a coefficient must be constant.


class SearchedPaths:
    """As `WeightedPaths`. All variants search the same tree of coefficients."""

    survey = Survey(events=[], to_touch=0.0, to_survival=0.0, remotest=0.0)
    has_sampled_chances = True
    tile_size = 2**13

    def __init__(self, corridor: Corridor) -> None:
        self.corridor, self.dimensions = corridor, corridor.dimension
        self.times = np.array([0.0, corridor.horizon])
        self.work = _MIDPOINTS_A_PATH * corridor.dimension * len(corridor.variants)

    def outcomes(
        self, normals: Floats, worth: Worth, early: tuple[Floats, Floats] | None, generator: np.random.Generator
    ) -> list[Outcome]:
        """The normals carry a path from its passage on to the horizon."""
        corridor, count = self.corridor, normals.shape[1]
        seed = int(generator.integers(_SEEDS))
        states = np.empty((count, len(corridor.variants), corridor.dimension))
        times, end = np.empty(states.shape[:2]), self.times[-1:]
        for v, variant in enumerate(corridor.variants):
            faces = [
                face(level, component)
                for component, pair in enumerate(variant.levels)
                for face, level in zip((Lower, Upper), pair, strict=True)
                if level is not None
            ]
            process = self._process(variant)
            with advice_for(otherwise="Give a smooth barrier as a plain callable, and a recorded one as Sampled."):
                region = reduce(and_, faces)
                search = choose_search(pose_task(process, region, corridor.horizon), "bisect")
                passages, _ = SearchSampler(search, key_of(seed))(0, count, lambda: None)
            times[:, v], stop = passages.times, np.minimum(passages.times, end)
            factor = cholesky(corridor.covariance(end)[:, v] - corridor.covariance(stop)[:, v])
            moved = corridor.mean(end)[:, v] - corridor.mean(stop)[:, v] + np.einsum("nij,jn->ni", factor, normals)
            states[:, v] = passages.states + moved
        survived, touched = worth(states)
        has_touched = np.isfinite(times)
        outcome = Outcome(
            weight=np.ones((count, 1)),
            worth=np.where(has_touched, touched, survived),
            touched_early=None if early is None else (times < early[0][:, None]).astype(float),
            chances=Chances(1.0 * has_touched, 1.0 - has_touched),
            stake=np.abs(touched - survived),
        )
        return [outcome]

    def _process(self, variant: Variant) -> GaussMarkov:
        root = cholesky(self.corridor.correlation)

        def coefficient(function: Callable[[Floats], Floats]) -> object:
            values = function(np.append(self.corridor.knots, self.corridor.horizon * _PROBES))
            if (values == values[0]).all():
                return values[0]
            return lambda t: function(np.atleast_1d(t)).reshape(np.shape(t) + values.shape[1:])

        sigma = coefficient(lambda t: variant.scale(t)[:, :, None] * root)
        return GaussMarkov(alpha=0.0, sigma=sigma, drift=coefficient(variant.drift), x0=variant.start)
