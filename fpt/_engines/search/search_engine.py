"""An engine that is a search of Gauss-Markov paths."""

from abc import abstractmethod

from ..._problem import Problem
from ..._processes.models import GaussMarkov
from ..accuracy import Accuracy
from ..engine import Engine
from .search import Search
from .search_sampler import SearchSampler
from .task import Task, task_of


class SearchEngine(Engine):
    """It also takes tasks that no user has posed, such as the tilted ones of `rare=True`."""

    # Whether it may be fast for the tilts of a problem for which it is slow. Each tilt then chooses for itself.
    speed_varies_with_tilt = False

    @abstractmethod
    def task_refusal(self, task: Task, method: str) -> str | None:
        """As `refusal`."""

    @abstractmethod
    def search(self, task: Task) -> Search:
        """The search for a task that the engine takes."""

    def task_offer(self, task: Task, method: str) -> "SearchEngine | str":
        """As `offer`."""
        return self.task_refusal(task, method) or self

    def offer(self, problem: Problem, accuracy: Accuracy, method: str) -> "SearchEngine | str":
        if not isinstance(problem.process, GaussMarkov):
            return f"it needs a Gauss-Markov process, not a {type(problem.process).__name__}"
        return self.task_offer(task_of(problem, accuracy), method)

    def refusal(self, problem: Problem, accuracy: Accuracy, method: str) -> str | None:
        offer = self.offer(problem, accuracy, method)
        return offer if isinstance(offer, str) else None

    def sampler(self, problem: Problem, accuracy: Accuracy, key: int) -> SearchSampler:
        return SearchSampler(self.search(task_of(problem, accuracy)), key)
