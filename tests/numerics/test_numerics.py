"""The hand-written elementary functions and the generator, against NumPy, SciPy and published vectors."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from fpt._numerics import elementary, philox, ziggurat
from fpt._numerics.elementary import exp_minus, exp_minus_ceiling, log, point_on_circle, unit_fraction
from fpt._numerics.jit import kernel
from fpt._numerics.philox import normal_pair_and_uniform

_WORD = 2**32 - 1
_GENERATOR = np.random.default_rng(0)


# Python cannot call an inlined function, so these loops do.
@kernel
def _elementary(x, out):
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i] = log(x[i]), exp_minus(x[i]), exp_minus_ceiling(x[i])


@kernel
def _from_bits(bits, out):
    for i in range(len(bits)):
        out[0, i], out[1, i] = point_on_circle(bits[i] & _WORD)
        out[2, i] = unit_fraction(bits[i])


@kernel
def _draw(keys, paths, nodes, words, out):
    for i in range(len(keys)):
        words[0, i], words[1, i], words[2, i], words[3, i] = philox.philox(keys[i], paths[i], nodes[i])
        out[0, i], out[1, i], out[2, i] = normal_pair_and_uniform(keys[i], paths[i], nodes[i])


def evaluate(loop, x):
    out = np.empty((3, len(x)))
    loop(x, out)
    return out


def draw(*counters):
    keys, paths, nodes = (np.array(c, np.uint64).view(np.int64) for c in np.broadcast_arrays(*counters))
    words, out = np.empty((4, len(keys)), np.int64), np.empty((3, len(keys)))
    _draw(keys, paths, nodes, words, out)
    return words, out


def coefficients(seed=1, block=0, paths=0, nodes=2**59, dimension=1, count=2**17):
    paths, nodes = (np.array(np.broadcast_to(values, count), np.int64) for values in (paths, nodes))
    out = np.empty((dimension, count))
    philox.draw_coefficients(philox.key_of(seed), block, paths, nodes, count, out)
    return out


def test_log_is_right_from_the_least_float_to_the_greatest():
    near_one = 1 + np.outer([-1, 1], 2.0 ** -np.arange(1, 53)).ravel()
    x = np.concatenate([np.geomspace(2.3e-308, 1e308, 100_001), _GENERATOR.uniform(0.5, 2, 100_000), near_one])
    np.testing.assert_allclose(evaluate(_elementary, x)[0], np.log(x), rtol=4 * elementary.EPSILON)


def test_exp_is_right_and_its_ceiling_is_above_it():
    x = np.concatenate(
        [np.geomspace(1e-300, 700, 10_001), _GENERATOR.uniform(0, 700, 100_000), np.log(2) * np.arange(999)]
    )
    _, value, ceiling = evaluate(_elementary, x)
    np.testing.assert_allclose(value, np.exp(-x), rtol=4 * elementary.EPSILON)
    assert np.all((np.exp(-x) <= ceiling) & (ceiling <= 1.07 * np.exp(-x)))
    beyond = evaluate(_elementary, np.array([701, 1e300, np.inf]))[1:]
    assert np.all((beyond > 0) & (beyond < 1e-303))


def test_points_on_the_circle_are_at_even_angles():
    bits = np.concatenate([_GENERATOR.integers(0, 2**32, 100_000), np.arange(8) << 29, (np.arange(1, 9) << 29) - 1])
    cosine, sine, _ = evaluate(_from_bits, bits)
    np.testing.assert_allclose(np.hypot(cosine, sine), 1, atol=4 * elementary.EPSILON)
    angles = np.arctan(np.minimum(abs(cosine), abs(sine)) / np.maximum(abs(cosine), abs(sine)))
    np.testing.assert_allclose(angles, (bits % 2**29 + 0.5) * np.pi / 2**31, atol=2e-15)
    octants = np.floor(np.arctan2(sine, cosine) / (np.pi / 4))
    assert len(set(zip(bits >> 29, octants, strict=True))) == len(set(octants)) == 8


def test_uniforms_are_never_zero_or_one():
    assert evaluate(_from_bits, np.array([0, 2**51, 2**52 - 1]))[2].tolist() == [2**-53, 0.5 + 2**-53, 1 - 2**-53]


def test_the_radius_of_a_normal_pair_is_right_to_the_last_uniform():
    uniforms = evaluate(_from_bits, np.unique(np.geomspace(1, 2**52, 10_000).astype(np.int64) - 1))[2]
    radii = np.sqrt(-2 * evaluate(_elementary, uniforms)[0])
    np.testing.assert_allclose(radii, stats.rayleigh.isf(uniforms), rtol=1e-14)
    assert radii.max() > 8.5


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([_WORD] * 4, [_WORD] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_known_answers_of_random123(counter, key, expected):
    words, _ = draw(*(np.array(pair, "<u4").view("<u8") for pair in (key, counter[:2], counter[2:])))
    assert words[:, 0].tolist() == expected


def test_the_normals_of_a_step_are_the_box_muller_transform_of_their_bits():
    words, out = draw(5, np.arange(100_000), 0)
    uniforms = (words[0] + words[1] / 2**32) / 2**32
    np.testing.assert_allclose(stats.rayleigh.sf(np.hypot(*out[:2])), uniforms, atol=2**-47, rtol=1e-13)


def test_the_layers_of_the_ziggurat_have_equal_areas_and_corners_on_the_density():
    widths, floors = ziggurat.WIDTHS, ziggurat.FLOORS
    np.testing.assert_allclose(floors[1:], stats.norm.pdf(widths[1:]) / stats.norm.pdf(0), rtol=1e-14)
    base = widths[1] * floors[1] + stats.norm.sf(widths[1]) / stats.norm.pdf(0)
    np.testing.assert_allclose(widths[:-1] * np.diff(floors), base, rtol=1e-11)


@kernel
def _tail_points(words, out):
    for i in range(len(out)):
        out[i] = ziggurat.tail_point(words[0, i], words[1, i])


def test_the_tail_of_the_ziggurat_is_that_of_the_normal():
    points = np.empty(10**6)
    _tail_points(_GENERATOR.integers(-(2**63), 2**63, (2, len(points))), points)
    points = points[points > 0]
    assert stats.kstest(points, stats.truncnorm(ziggurat.TAIL_START, np.inf).cdf).pvalue > 1e-4
    assert stats.kstest(points, stats.expon(ziggurat.TAIL_START, 1 / ziggurat.TAIL_START).cdf).pvalue < 1e-4


def test_the_wedges_of_the_ziggurat_hold_their_share():
    """Taking every point of a wedge, or none, would tilt the density between two corners."""
    sizes = np.abs(coefficients(paths=np.arange(2**21), dimension=4, count=2**21)).ravel()
    edges = ziggurat.WIDTHS[:0:-1]
    middles = stats.halfnorm.isf(0.5 * (stats.halfnorm.sf(edges[:-1]) + stats.halfnorm.sf(edges[1:])))
    counts = np.histogram(sizes, np.sort(np.r_[edges, middles]))[0].reshape(-1, 2)
    for layers in (slice(-16, None), slice(None)):
        inner, outer = counts[layers].sum(axis=0)
        assert abs(inner - outer) < 4 * np.sqrt(inner + outer)


def test_a_coefficient_is_the_same_in_a_vector_lane_and_alone():
    together = coefficients(paths=np.arange(4096), dimension=3, count=4096)
    apart = [coefficients(paths=np.arange(first, first + 16), dimension=3, count=16) for first in range(0, 4096, 16)]
    assert np.array_equal(together, np.hstack(apart))


@pytest.mark.parametrize("rounds", [4, pytest.param(200, marks=pytest.mark.slow)])
def test_normals_fill_the_tails(rounds):
    edges, counts = np.arange(-5.5, 5.6, 0.5), 0
    for seed in range(rounds):
        normals = coefficients(seed, paths=np.arange(2**19), dimension=2, count=2**19)
        counts += np.histogram(normals, np.r_[-np.inf, edges, np.inf])[0]
    expected = counts.sum() * np.diff(special.ndtr(np.r_[-np.inf, edges, np.inf]))
    assert min(stats.poisson.cdf(counts, expected).min(), stats.poisson.sf(counts - 1, expected).min()) > 1e-5


def largest_correlation(streams):
    """In standard errors, between two different streams or their squares."""
    matrix = np.corrcoef(np.vstack([streams, streams**2]))
    return np.abs(matrix * np.tile(1 - np.eye(len(streams)), (2, 2))).max() * np.sqrt(streams.shape[1])


def test_neighbouring_streams_are_uncorrelated():
    paths = 2 * np.arange(2**17)
    neighbours = [{"seed": 2}, {"block": 1}, {"paths": paths + 1}, {"paths": paths + 2**32}]
    neighbours += [{"nodes": node} for node in (2**60, 2**58, 3 * 2**58, 2**59 + 1)]
    streams = np.vstack(
        [coefficients(paths=paths, dimension=5), *(coefficients(**{"paths": paths} | n) for n in neighbours)]
    )
    assert largest_correlation(streams) < 4.5
    assert largest_correlation(np.vstack([streams[0], streams[1] + 0.03 * streams[0]])) > 4.5


def test_the_draws_of_a_step_and_of_the_next_are_uncorrelated():
    draws = np.vstack([draw(5, np.arange(2**17), step)[1] for step in range(3)])
    draws[2::3] = special.ndtri(draws[2::3])
    assert largest_correlation(draws) < 4.5
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-4


@pytest.mark.slow
def test_results_stay_right_on_a_processor_without_wide_vectors(tmp_path):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    files = ["tests/numerics/test_numerics.py", "tests/engines/test_known_laws.py", "tests/test_path.py"]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", *files],
        cwd=Path(__file__).parents[2],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-4000:]
