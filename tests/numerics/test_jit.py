"""What makes compilation quick leaves no trace."""

import gc

import pytest
from numba.core.errors import TypingError

from fpt._numerics.jit import inlined, kernel


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))


def test_an_inner_function_is_compiled_once_for_all_constants():
    @inlined
    def scaled(x, factor, is_negated):
        return -x * factor if is_negated else x * factor

    @kernel
    def total(x):
        return scaled(x, 2, False) + scaled(x, 30, True) + scaled(x, x, False)

    assert total(5) == 10 - 150 + 25
    assert len(scaled.signatures) == 1


def test_a_kernel_may_hold_a_closure():
    @kernel
    def twice(x):
        def shifted(y):
            return x + y

        return shifted(shifted(1.0))

    assert twice(3.0) == 7.0


@pytest.mark.parametrize("is_enabled", [True, False])
def test_the_collector_is_left_as_it_was_even_by_a_failure(is_enabled):
    @kernel
    def length(x):
        return len(x)

    (gc.enable if is_enabled else gc.disable)()
    try:
        assert length((1, 2)) == 2
        with pytest.raises(TypingError):
            length(1.0)
        assert gc.isenabled() == is_enabled
    finally:
        gc.enable()
