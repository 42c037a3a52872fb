"""The distributions that a problem file may name: those of SciPy."""

from functools import partial
from typing import Any

from .._boundaries import Floats, brief, number
from .spelling import unknown


def distribution(kind: object = None, negated: object = False, **parameters: Any) -> Any:
    """A distribution of `scipy.stats` or, if it is `negated`, the quantile function of its mirror image."""
    from scipy import stats

    families = {name: family for name, family in vars(stats).items() if isinstance(family, stats.rv_continuous)}
    counts = {name: family for name, family in vars(stats).items() if isinstance(family, stats.rv_discrete)}
    if kind is None:
        raise ValueError("the key 'kind' is missing. Name a distribution of SciPy, as in kind = \"expon\".")
    if not isinstance(kind, str) or kind not in families | counts:
        raise unknown("distribution", kind, families | counts)
    if not isinstance(negated, bool):
        raise ValueError(f"negated must be true or false, without quotes, got {brief(negated)}")
    family = (families | counts)[kind]
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    allowed = [*shapes, "loc"] if kind in counts else [*shapes, "loc", "scale"]
    for key in parameters:
        if key not in allowed:
            raise unknown("key", key, [*allowed, "negated"])
    for key in shapes:
        if key not in parameters:
            raise ValueError(f"the key {key!r} is missing")
    frozen = family(**{key: number(value, key) for key, value in parameters.items()})
    return partial(_mirrored_quantile, frozen) if negated else frozen


def _mirrored_quantile(frozen: Any, shares: Floats) -> Floats:
    return -frozen.isf(shares)
