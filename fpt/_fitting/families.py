"""The three kinds of model that a fit takes, and the log-likelihood of each observation under each."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._boundaries import Floats, Ints, brief
from .._engines.trials.outcomes import LOWER, NO_LOWER, NO_RESPONSE, NO_UPPER, UPPER
from .._laws.solving import passage_law
from .._problem import pose
from .._processes.process import Process
from .design import Call

# An outcome is the index of a face, or NO_RESPONSE, or this, for a passage whose face was not recorded.
ANY_FACE = -4
# What the solvers keep of one evaluation, so that the next ones vary smoothly. An empty one is filled.
Mesh = dict[Any, Any]
# A law's tail is solved down to this logarithm, and is a straight line from there on.
_DEEPEST_TAIL = -300.0


@dataclass(frozen=True)
class Block:
    """The observations that one model serves: trials, or intervals between spikes.

    An observation lasts from `starts`, which is 0 for a trial, to `ends`. `rows` holds its trial or its train.
    """

    call: Call
    rows: Ints
    starts: Floats
    ends: Floats
    outcomes: np.ndarray


@dataclass(frozen=True)
class Family:
    """A kind of model. `no_go` is the index of a face whose passages are never seen."""

    noun: ClassVar[str] = "trial"
    face_names: tuple[str, ...]
    takes_arrays: bool = False
    no_go: int | None = None

    def logs(self, model: Any, block: Block, atol: float, mesh: Mesh) -> Floats:
        """The log-density of each passage, and the log-probability of each censored observation."""
        raise NotImplementedError

    def _require(self, is_same_kind: bool, model: Any) -> None:
        if not is_same_kind:
            raise TypeError(f"the model must return the same kind of thing at every call, but gave {brief(model)}")


class Decisions(Family):
    """A `DDM`."""

    def logs(self, model: Any, block: Block, atol: float, mesh: Mesh) -> Floats:
        self._require(hasattr(model, "_log_likelihoods"), model)
        times, outcomes = block.ends, block.outcomes
        if model._trial_count not in (None, len(times)):
            raise TypeError(
                f"the DDM has arrays of {model._trial_count:,} trials, in a condition of {len(times):,}. Pass each "
                "column in regressors, so that the model gets the part for its condition."
            )
        if self.no_go is not None:
            outcomes = np.where(outcomes == NO_RESPONSE, NO_UPPER if self.no_go == LOWER else NO_LOWER, outcomes)
        if ANY_FACE not in outcomes[: 1 + (outcomes != NO_RESPONSE).argmax()]:
            return model._log_likelihoods(times, outcomes, atol, mesh)
        is_seen = outcomes == ANY_FACE
        lower, upper = (
            model._log_likelihoods(times, np.where(is_seen, face, outcomes), atol, mesh.setdefault(face, {}))
            for face in (LOWER, UPPER)
        )
        return np.where(is_seen, np.logaddexp(lower, upper), upper)


class Exits(Family):
    """A process and a boundary."""

    def logs(self, model: Any, block: Block, atol: float, mesh: Mesh) -> Floats:
        self._require(_is_pair(model), model)
        times, outcomes = block.ends, block.outcomes
        law = passage_law(*model, horizon=float(times.max()) or 1.0, atol=atol, mesh=mesh.get("law"))
        self._require(law.face_names == self.face_names, model)
        mesh.setdefault("law", law)
        logs = np.empty(len(times))
        for outcome in np.unique(outcomes).tolist():
            part = outcomes == outcome
            if outcome != NO_RESPONSE:
                face = None if outcome == ANY_FACE else outcome
                logs[part] = law._reader.log_pdf(times[part], face, _DEEPEST_TAIL)[0]
            elif self.no_go is None:
                logs[part] = law._reader.log_survival(times[part])
            else:
                logs[part] = np.log(law.sf(times[part]) + law.cdf(times[part], self.no_go))
        return logs


class Cells(Family):
    """A cell of `fpt.neuro`."""

    noun = "interval"

    def logs(self, model: Any, block: Block, atol: float, mesh: Mesh) -> Floats:
        self._require(hasattr(model, "_interval_likelihood"), model)
        if model.size is not None:
            raise TypeError(
                f"the model must return one cell, got a population of {model.size:,}. Pass what differs between trains "
                "in conditions. For a recorded stimulus, pass boundaries.Sampled(times, values) as the drive."
            )
        is_open = block.outcomes == NO_RESPONSE
        logs, _, used = model._interval_likelihood(block.starts, block.ends, is_open, atol, mesh.get("intervals"))
        mesh.setdefault("intervals", used)
        return logs


def _is_pair(model: Any) -> bool:
    return isinstance(model, tuple | list) and len(model) == 2 and isinstance(model[0], Process)


def family_of(model: Any, *, took_arrays: bool) -> Family | None:
    """That of what the model's function returned. None if it got arrays, which only a DDM can hold."""
    if hasattr(model, "_log_likelihoods"):
        return Decisions(face_names=("lower", "upper"), takes_arrays=took_arrays)
    if took_arrays:
        return None
    if hasattr(model, "_interval_likelihood"):
        return Cells(face_names=("spike",))
    if _is_pair(model):
        return Exits(face_names=pose(*model, horizon=math.ulp(1.0)).face_names)
    raise TypeError(f"the model must return a DDM, a cell, or a pair (process, boundary), got {brief(model)}")
