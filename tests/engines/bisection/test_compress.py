"""The three ways to store the kept children, on any processor, and the code that AVX-512 gets."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import fpt
from boundaries import Between
from fpt._engines.bisection import compress, queue
from fpt._engines.bisection.compress import ORDERS, orders_for_target, store_kept
from fpt._numerics import lanes
from fpt._numerics.elementary import exp_minus
from fpt._numerics.jit import inlined
from fpt._numerics.lanes import for_each


@inlined
def _decay(i, values):
    values[i] = exp_minus(values[i])


def decay_all(values):
    for_each(_decay, len(values), (values,))


@pytest.mark.parametrize("way", ["permutation", "single moves", "compress"])
def test_every_code_stores_its_children_in_the_order_of_time(way, monkeypatch):
    if way == "single moves":
        monkeypatch.setattr(compress, "_has_avx2", lambda context: False)
    kept = np.arange(256, dtype="<u1").view("<i8")  # Every pattern of eight children.
    (lefts, rights), target = np.random.default_rng(0).integers(2**62, size=(2, 1024)), np.zeros(2048, np.int64)
    store = numba.njit(store_kept.py_func)
    end = store(None if way == "compress" else ORDERS, ((target, lefts, rights, 1000),), 3, kept, 1024)
    is_kept = np.unpackbits(kept.view(np.uint8), bitorder="little") == 1
    assert np.array_equal(target[3:end], np.column_stack([lefts, rights + 1000]).ravel()[is_kept])
    assert not target[:3].any() and not target[end + 8 :].any()


@pytest.mark.slow
def test_the_compress_and_the_permutation_find_the_same_passages(monkeypatch):
    def solve(orders):
        monkeypatch.setattr(queue, "orders_for_target", lambda: orders)
        boundaries = (1.0, Between(-1.0, lambda t: 1 + 0.3 * np.sin(3 * t)))
        leaky = fpt.OrnsteinUhlenbeck(1.0, 1.0)
        return [fpt.first_passage(leaky, boundary, 4.0, 3000, method="bisect", rng=1) for boundary in boundaries]

    for one, other in zip(solve(ORDERS), solve(None), strict=True):
        assert np.array_equal(one.brackets, other.brackets) and np.array_equal(one.states, other.states)
        assert (one.work, one.miss_bound) == (other.work, other.miss_bound)


def test_a_loop_of_the_full_width_gives_the_same_bits(monkeypatch):
    results = []
    for is_wide in (False, True):
        monkeypatch.setattr(lanes, "has_avx512", lambda context, is_wide=is_wide: is_wide)
        results.append(np.linspace(0, 30, 96))
        (loop := numba.njit(decay_all))(results[-1])
    assert "<8 x double>" in loop.inspect_llvm(loop.signatures[0])
    assert np.array_equal(*results)
    np.testing.assert_allclose(results[1], np.exp(-np.linspace(0, 30, 96)), rtol=1e-14)


def print_assembly():
    """The code is compiled and never run, so it may be for another processor."""
    integers = np.zeros(16, np.int64)
    row = (integers, integers, integers, 0)
    calls = {store_kept.py_func: (orders_for_target(), (row,), 0, integers, 0), decay_all: (np.zeros(32),)}
    for function, arguments in calls.items():
        compiled = numba.njit(tuple(map(numba.typeof, arguments)))(function)
        print(compiled.inspect_asm(compiled.signatures[0]))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="LLVM is set up for this machine's family")
def test_a_processor_with_avx512_gets_the_true_compress_and_the_full_width():
    target = {"NUMBA_CPU_NAME": "skylake-avx512", "NUMBA_CPU_FEATURES": "+avx2,+fma,+avx512f,+avx512dq,+avx512vl"}
    command = [sys.executable, "-c", f"import {__name__} as tests; tests.print_assembly()"]
    root = Path(__file__).parents[3]
    output = subprocess.run(command, env=os.environ | target, cwd=root, check=True, capture_output=True, text=True)
    wide = [line.split()[0] for line in output.stdout.splitlines() if "%zmm" in line]
    assert {"vpcompressq", "vcompresspd"} & set(wide)
    assert any(name.startswith("vfmadd") for name in wide)
