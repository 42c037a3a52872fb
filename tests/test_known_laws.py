import numpy as np
import pytest

from tests.known_laws import SCALAR_LAWS


@pytest.mark.parametrize(("method", "n"), [("bisect", 30_000), ("bridge", 400_000)])
@pytest.mark.parametrize("law", SCALAR_LAWS, ids=str)
def test_scalar_law(law, method, n):
    n = min(n, 30_000) if law.name == "cusp_holder" else n
    assert np.abs(law.scores(law.solve(n=n, method=method, rng=1))).max() < 4
