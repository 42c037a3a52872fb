"""A fitted model together with its data, for whatever is asked after the fit."""

import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._boundaries import Floats
from .._engines.trials.outcomes import NO_RESPONSE
from .._results.doubts import quietly
from .._sampling.shipping import packed
from .design import Call
from .families import ANY_FACE, ROUGH_ATOL, Block, Cells, Family

# The density of a picture is a mean over at most so many of the models, or of the starts of intervals, of a condition.
_MOST_AVERAGED = 48


class Panel(NamedTuple):
    """The observations of one condition, for a picture. `density(times, outcome)` is the model's mean over them."""

    title: str
    times: Floats
    outcomes: np.ndarray
    is_censored: np.ndarray
    faces: dict[int, str]
    density: Callable[[Floats, int], Floats]


@dataclass(frozen=True)
class Study:
    """`calls` covers every row, also a train with no interval. `durations` are those of trains, if they were given."""

    function: Callable[..., Any]
    parameters: dict[str, float]
    family: Family
    blocks: list[Block]
    calls: list[Call]
    durations: Floats | None

    def __getstate__(self) -> dict[str, Any]:
        if "_payload" in vars(self):
            return {"_payload": vars(self)["_payload"]}
        # What the user wrote is packed apart, so that the estimates open even where that no longer does.
        try:
            payload: bytes | None = packed(vars(self))[1]
        except Exception:  # It holds something like an open file.
            payload = None
        return {"_payload": payload}

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dataclass_fields__ or "_payload" not in vars(self):
            raise AttributeError(name)
        try:
            attributes = pickle.loads(vars(self)["_payload"])
        except Exception as error:
            raise ValueError(
                "the estimates of this fit were restored, but not its model's function, which could not be pickled or "
                "cannot be imported here. Import its module, or fit again."
            ) from error
        vars(self).update(attributes)
        return attributes[name]

    def model(self, call: Call) -> Any:
        return self.function(**self.parameters, **call.arguments)

    def panels(self) -> Iterator[Panel]:
        """One for each combination of conditions."""
        groups: dict[int, list[Block]] = {}
        for block in self.blocks:
            groups.setdefault(block.call.condition, []).append(block)
        for blocks in groups.values():
            outcomes = np.concatenate([block.outcomes for block in blocks])
            faces = {index: name for index, name in enumerate(self.family.face_names) if index != self.family.no_go}
            yield Panel(
                title=blocks[0].call.title,
                times=np.concatenate([block.ends - block.starts for block in blocks]),
                outcomes=outcomes,
                is_censored=outcomes == NO_RESPONSE,
                faces={ANY_FACE: "any"} if ANY_FACE in outcomes else faces,
                density=lambda times, outcome, blocks=blocks: self._density(blocks, times, outcome),  # type: ignore[misc]
            )

    def _density(self, blocks: list[Block], times: Floats, outcome: int) -> Floats:
        if self.family.takes_arrays:
            model = self.model(blocks[0].call)
            faces = self.family.face_names if outcome == ANY_FACE else [self.family.face_names[outcome]]
            return np.sum([model.pdf(times[:, None], face).mean(axis=1) for face in faces], axis=0)
        owners = np.repeat(np.arange(len(blocks)), [len(block.ends) for block in blocks])
        starts = np.concatenate([block.starts for block in blocks])
        chosen = ((np.arange(_MOST_AVERAGED) + 0.5) * len(owners) / _MOST_AVERAGED).astype(int)
        total = np.zeros(len(times))
        for owner in np.unique(owners[chosen]):
            block = blocks[owner]
            own, counts = np.unique(starts[chosen[owners[chosen] == owner]], return_counts=True)
            # A stimulus is known only as far as the data go.
            ends = np.minimum(own[:, None] + times, block.ends.max() if isinstance(self.family, Cells) else np.inf)
            grid = replace(
                block, starts=np.repeat(own, len(times)), ends=ends.ravel(), outcomes=np.full(ends.size, outcome)
            )
            with quietly(), np.errstate(all="ignore"):
                logs = self.family.logs(self.model(block.call), grid, ROUGH_ATOL, {}).reshape(ends.shape)
            total += counts @ np.where(ends == own[:, None] + times, np.exp(logs), 0.0)
        return total / _MOST_AVERAGED
