"""The flow of a constant alpha by Taylor's series, for a kernel that learns the width only as it runs."""

from .._boundaries import Floats
from .._numerics.jit import inlined

_NEGLIGIBLE_TERM = 1e-16
# Far more terms than the flow over one relaxation time needs.
_MOST_TERMS = 40


@inlined
def taylor_terms(relaxations: float, d: int) -> int:
    """How many terms of Taylor's series give the flow to rounding, also along a chain of components."""
    count, size = d, 1.0
    while size > _NEGLIGIBLE_TERM and count < d + _MOST_TERMS:
        size *= relaxations / (count - d + 1)
        count += 1
    return count - 1


@inlined
def average_flow(alpha: Floats, width: float, terms: int, shift: int, vectors: Floats) -> None:
    """vectors[1] = Σ (alpha width)^k vectors[0] / (k + shift)!: the flow, or with shift 1 its time average."""
    d = len(alpha)
    for i in range(d):
        vectors[1, i] = vectors[0, i]
    for k in range(terms, 0, -1):
        scale = width / (k + shift)
        for i in range(d):
            total = 0.0
            for j in range(d):
                total += alpha[i, j] * vectors[1, j]
            vectors[2, i] = vectors[0, i] + scale * total
        for i in range(d):
            vectors[1, i] = vectors[2, i]
