"""The comparison of `accuracy`, for the bisection."""

from tests.known_laws import SCALAR_LAWS, VECTOR_LAWS

from .accuracy import deviations, paths_for
from .measure import Table


def tables() -> list[Table]:
    still = dict.fromkeys(("wiener_drift", "ou_level", "ou_level_mean", "corridor"), 10**8)
    paths = paths_for(SCALAR_LAWS, 10**7) | still | paths_for(VECTOR_LAWS, 10**6)
    remark = (
        "`make bench TOPICS=bisect_accuracy` writes this table, in about an hour on two cores. Where a level or a "
        "coefficient moves, Python takes part in the bisection. A path then costs several times as much, and so "
        "those problems get fewer."
    )
    return [deviations("Accuracy of the bisection", "bisect", paths, remark)]
