"""From a file back to a result."""

from typing import Any

from .archives import FilePath
from .passages import Passages
from .storage import read_result
from .summary import Summary


def load(path: FilePath) -> Any:
    """Read a result that its `save` method wrote, or a checkpoint. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The .npz file.

    Returns
    -------
    Passages or Summary

    Raises
    ------
    ValueError
        If the file is damaged, is not a result, or is in a newer format.
    BudgetError
        If it is larger than memory.

    Examples
    --------
    >>> import fpt, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fpt.first_passage(fpt.Wiener(), 1.0, horizon=1, n=100, rng=7).save(f"{folder}/run.npz")
    ...     fpt.load(f"{folder}/run.npz").seed
    7
    """
    kind, attributes = read_result(path)
    result = (Passages if kind == Passages._kind else Summary)._of(**attributes)
    if result.n < 1:
        raise ValueError(f"{path} is damaged: it has no paths")
    return result
