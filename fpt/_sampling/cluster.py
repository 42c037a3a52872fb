"""Running batches on a Dask cluster. Only imported once one is in use."""

import asyncio
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from distributed import KilledWorker, SchedulerPlugin, WorkerPlugin

from .._numerics.threads import LONGEST_WAIT
from .shipping import install, packed, run_shipped, uninstall


class ClusterJob:
    """A job that the workers know for as long as its `with` block lasts, or its client lives."""

    def __init__(self, job: Any, client: Any, submit_options: dict[str, Any]) -> None:
        self._token, self._pickled = packed(job)
        self._client = client
        self._submit_options = submit_options
        self._unfinished: set[Any] = set()

    def __enter__(self) -> "ClusterJob":
        self._client.register_plugin(_CleanUp(self._token, self._client.id), name=self._token)
        try:
            # Scattered data would be lost with its worker. A plugin also reaches the one that replaces it.
            self._client.register_plugin(_JobHolder(self._token, self._pickled), name=self._token)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._client.status == "running":
            # A scheduler that is out of reach has its own copy of this duty, and must not hide the run's error.
            with suppress(OSError, ValueError):
                self._client.cancel(list(self._unfinished))
                self._client.run_on_scheduler(_remove_plugins, token=self._token)

    def submit(self, span: tuple[int, int]) -> Any:
        """Start one batch."""
        options = self._submit_options | {"key": f"{self._token}-{span[0]}"}
        future = self._client.submit(run_shipped, self._token, None, span, **options)
        self._unfinished.add(future)
        return future

    def result_of(self, future: Any) -> Any:
        """Wait for a batch."""
        try:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=LONGEST_WAIT)
            outcome = future.result()
        except KilledWorker as error:
            raise RuntimeError(
                f"Dask gave up on a batch of paths, since the worker that ran it died: {error} "
                "Raise distributed.scheduler.allowed-failures if workers come and go."
            ) from error
        except CancelledError as error:
            raise RuntimeError(f"Dask cancelled a batch of paths, or its client was closed: {error}") from error
        self._unfinished.remove(future)
        return outcome


class _JobHolder(WorkerPlugin):
    """Holds a pickled job on every worker, present or future."""

    def __init__(self, token: str, pickled: bytes) -> None:
        self.token, self.pickled = token, pickled

    def setup(self, worker: Any) -> None:
        install(self.token, self.pickled)

    def teardown(self, worker: Any) -> None:
        uninstall(self.token)


class _CleanUp(SchedulerPlugin):
    """Removes a job whose client has gone without doing so."""

    def __init__(self, token: str, client_id: str) -> None:
        self.token, self.client_id = token, client_id

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client_id:
            self.removal = asyncio.ensure_future(_remove_plugins(scheduler, self.token))


async def _remove_plugins(dask_scheduler: Any, token: str) -> None:
    if token in dask_scheduler.worker_plugins:
        await dask_scheduler.unregister_worker_plugin(comm=None, name=token)
    if token in dask_scheduler.plugins:
        dask_scheduler.remove_plugin(token)
