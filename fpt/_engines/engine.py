"""What an engine must offer."""

from abc import ABC, abstractmethod

from .._problem import Problem
from .._sampling.sampler import Sampler
from .accuracy import Accuracy


class Engine(ABC):
    """One way to sample passages.

    Attributes
    ----------
    name : str
        What a result gives as its `engine`.
    methods : tuple of str
        The values of `method=` under which the engine is asked. The first is what a result gives as its `method`.
    """

    name: str
    methods: tuple[str, ...]

    @abstractmethod
    def refusal(self, problem: Problem, accuracy: Accuracy, method: str) -> str | None:
        """Why the engine does not take the problem, as a clause such as "it needs a flat face". None if it does.

        Under "auto" it also refuses a problem that an engine after it solves faster.
        """

    def offer(self, problem: Problem, accuracy: Accuracy, method: str) -> "Engine | str":
        """The refusal or, if there is none, the engine with which to sample the problem.

        Threads share the engines, so one that does part of the work in order to answer keeps it in a copy of itself.
        """
        return self.refusal(problem, accuracy, method) or self

    @abstractmethod
    def sampler(self, problem: Problem, accuracy: Accuracy, key: int) -> Sampler:
        """The paths of a problem that the engine takes, from the random numbers of this key."""
