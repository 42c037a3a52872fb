"""What a Dask cluster needs. Only imported once one is in use."""

from typing import Any

from distributed import WorkerPlugin

from .shipping import install, uninstall


class JobPlugin(WorkerPlugin):
    """Holds a pickled job on every worker, present or future."""

    def __init__(self, token: str, payload: bytes) -> None:
        self.token, self.payload = token, payload

    def setup(self, worker: Any) -> None:
        install(self.token, self.payload)

    def teardown(self, worker: Any) -> None:
        uninstall(self.token)
