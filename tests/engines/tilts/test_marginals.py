"""The table of a process's law."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpt
from fpt._engines.tilts import marginals


@pytest.mark.parametrize("last", [0.01, 7.3, 1e24, 1e120])
def test_the_closed_form_of_a_wiener_process_is_its_general_table(last, monkeypatch):
    process = fpt.Wiener([0.3, -1.0], [[1.0, 0.0], [0.5, 2.0]], x0=[1.0, 0.0])
    task = SimpleNamespace(coefficients=process._coefficients, time_scale=1.0)
    closed = marginals.Marginals(task, last, 64)
    monkeypatch.setattr(marginals, "_MOST_CLOSED_FORM_DIMENSION", 0)
    general = marginals.Marginals(task, last, 64)
    assert closed.is_cut == general.is_cut
    for name in ("edges", "flows", "renewals"):
        assert_allclose(getattr(closed, name), getattr(general, name), rtol=1e-12)
    times = np.geomspace(closed.edges[1] / 100, closed.edges[-1], 50)
    for one, other in zip(closed.at(times), general.at(times), strict=True):
        assert_allclose(one, other, rtol=1e-10)
