"""The comparison of `accuracy`, for the bisection."""

from tests.engines.known_laws import SCALAR_LAWS, VECTOR_LAWS

from .accuracy import deviations, paths_for
from .measure import Table


def tables() -> list[Table]:
    paths = paths_for(SCALAR_LAWS, 10**7) | {"ou_level": 10**8} | paths_for(VECTOR_LAWS, 10**6)
    remark = (
        "`make bench TOPICS=bisect_accuracy` writes this table, in about 45 minutes on two cores. A path costs "
        "far more than by the default method, and so most problems get fewer."
    )
    return [deviations("Accuracy of the bisection", "bisect", paths, remark)]
