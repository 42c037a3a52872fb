import pytest

import fpt


@pytest.fixture(params=["bisect", "bridge"])
def solve(request):
    """`first_passage` by each method in turn, seeded."""

    def solve(process, boundary, horizon, n, **options):
        return fpt.first_passage(process, boundary, horizon, n, **{"method": request.param, "rng": 1} | options)

    return solve
