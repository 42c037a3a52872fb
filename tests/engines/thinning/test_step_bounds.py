"""Each bound and series that a step of thinning relies on, against brute force."""

import math

import numpy as np
import pytest

import fpt
from boundaries import Sampled, Upper
from fpt._boundaries import TimeFunction
from fpt._engines.accuracy import Accuracy
from fpt._engines.thinning import bessel_step, free_step, patches, strip, time_tables, wall_step
from fpt._engines.thinning.breakpoints import breakpoint_of
from fpt._engines.thinning.steps import Line
from fpt._engines.thinning.thinning_engine import ThinningEngine
from fpt._problem import pose
from fpt._processes.diffusions import as_diffusion
from fpt._processes.wrappers import parts_of
from fpt._tables import piecewise

NO_LEVELS = Line(math.inf, 0.0), Line(math.inf, 0.0)
ROUNDING = 1e-9
PROCESSES = {
    "upstroke": fpt.Reflected(fpt.Diffusion(lambda t, x: np.exp(3 * x - 2) - x, 1.0, 0.0), lower=-0.5),
    "smile": fpt.Reflected(
        fpt.Diffusion(lambda t, x: np.sin(2 * x - 3 * t), lambda t, x: 1 + 0.4 * np.tanh(x + np.cos(t)), 0.0), upper=0.5
    ),
    "square root": fpt.CIR(lambda t: 2 + np.sin(3 * t), 0.1, lambda t: 1 + 0.2 * t, 0.2),
}


PLAIN = {
    "fma": lambda a, b, c: a * b + c,
    "larger": max,
    "smaller": min,
    "unsigned": int,
    "exp_minus": lambda x: math.exp(-x),
    "bits_of": lambda x: int(np.float64(x).view(np.int64)),
}


@pytest.fixture(autouse=True)
def interpreted(fitted, monkeypatch):
    """Once the kernel has run, let the interpreter run the functions inside it."""
    for module in (bessel_step, free_step, patches, strip, time_tables, wall_step, piecewise):
        for name, value in list(vars(module).items()):
            if name in PLAIN or hasattr(value, "py_func"):
                monkeypatch.setattr(module, name, PLAIN.get(name) or value.py_func)


@pytest.fixture(scope="module")
def fitted():
    """For each process, the patches that some paths have needed."""
    found = {}
    for name, process in PROCESSES.items():
        sampler = ThinningEngine().sampler(pose(process, Upper(2.5), 2.0), Accuracy(), 0)
        sampler(0, 100, lambda: None)
        found[name] = sampler.system.motion._window(*sampler.system.motion._window_span(0.0))[1].table.patches
    return found


def draws(table, is_wanted, count=30):
    """Patches, with a time and a span in each."""
    rng, table = np.random.default_rng(0), table.view(np.recarray)
    table = table[(table.end > 0) & is_wanted(table)]
    assert len(table)
    for patch in rng.choice(table, count).view(np.recarray):
        start, end = sorted(rng.uniform(patch.start, min(patch.end, 2.0), 2))
        yield rng, patch, start, (end - start) * 10 ** rng.uniform(-3, 0)


@pytest.mark.parametrize("name", PROCESSES)
def test_a_patch_holds_the_drift_in_lampertis_variable(fitted, name):
    core = as_diffusion(parts_of(PROCESSES[name]).core)
    for rng, patch, t, _ in draws(fitted[name], lambda table: table.kind == patches.NOISY):
        y, step = rng.uniform(patch.y_low, patch.y_high), 1e-4 / patch.y_scale
        below, x, above = (patch.anchor + patches.offset_of(patch, t, y + k * step) for k in (-1, 0, 1))
        moving = (patches.offset_of(patch, t + 1e-6, y) - patches.offset_of(patch, t - 1e-6, y)) / 2e-6
        sigma = (above - below) / (2 * step)
        drift = moving + sigma * patches.drift_at(patch, t, y)[0] + 0.5 * (above - 2 * x + below) / step**2
        assert sigma == pytest.approx(core._sigma_at(t, x), rel=1e-7)
        assert drift == pytest.approx(core._drift_at(t, x), rel=1e-4, abs=1e-4)
        assert (x - patch.anchor) * patches.stretch(patch, t, x - patch.anchor, 0.0) == pytest.approx(y, abs=1e-8)
        assert patch.least_stretch * (1 - 1e-7) <= 1 / sigma <= patch.most_stretch * (1 + 1e-7)


@pytest.mark.parametrize("name", PROCESSES)
def test_psi_and_phi_keep_their_bounds_in_a_strip(fitted, name):
    closest = 0.0
    for rng, patch, t, span in draws(fitted[name], lambda table: table.kind == patches.NOISY):
        y = rng.uniform(patch.y_low, patch.y_high)
        frame = free_step.Frame(y, *patches.drift_at(patch, t, y))
        forced = tuple(np.sort(rng.normal(size=2)) * rng.choice([0.0, 3.0]))
        shape = free_step.shape_of(patch, frame, NO_LEVELS, forced, span, span)
        for elapsed, share in zip(shape.span * rng.random(40) ** 0.3, rng.choice([0, 1, 0.4], 40), strict=True):
            top, bottom = (line.gap + line.slope * elapsed for line in (shape.upper, shape.lower))
            z, (force, mean_force) = share * (top + bottom) - bottom, rng.choice(forced, 2)
            curve = y + elapsed * (frame.speed + mean_force + 0.5 * shape.acceleration * elapsed)
            psi, phi = free_step.psi_and_phi(patch, frame, shape.acceleration, t + elapsed, elapsed, curve, z, force)
            assert patch.y_low - ROUNDING <= curve + z <= patch.y_high + ROUNDING
            assert psi - shape.least_phi * elapsed <= shape.log_bound + ROUNDING
            assert -ROUNDING <= (phi - shape.least_phi) / shape.phi_range <= 1 + ROUNDING
            closest = max(closest, (phi - shape.least_phi) / shape.phi_range)
    assert closest > 0.7


@pytest.mark.parametrize("name", ["upstroke", "smile"])
def test_psi_and_phi_keep_their_bounds_at_a_wall(fitted, name):
    for rng, patch, t, span in draws(fitted[name], lambda table: table.anchor_kind == patches.WALL):
        reach, (drift, force, rate) = rng.uniform(0, patch.y_high - patch.y_low), rng.normal(size=3)
        bounds = wall_step.side_bounds(patch, t, span, reach, drift, force, abs(rate))
        for elapsed, distance in rng.random((20, 2)) ** 0.3 * [span, reach]:
            psi, phi = wall_step.wall_psi_and_phi(patch, t + elapsed, distance, drift, force + rate * elapsed, rate)
            assert psi <= bounds.psi + ROUNDING
            assert abs(phi) <= bounds.phi + ROUNDING
            change = wall_step._outward_drift(patch, t + elapsed, force + rate * elapsed)
            assert abs(change - wall_step._outward_drift(patch, t, force)) <= bounds.rate * span + ROUNDING


def test_psi_and_phi_keep_their_bounds_at_an_end(fitted):
    for rng, patch, t, span in draws(fitted["square root"], lambda table: table.kind == patches.BESSEL):
        reach = rng.uniform(0, patch.y_high)
        most_psi, most_phi = bessel_step.bessel_bounds(patch, t, span, reach)
        assert patches.dimension_at(patch, t) == pytest.approx(0.4 * (2 + math.sin(3 * t)) / (1 + 0.2 * t) ** 2)
        for elapsed, y in rng.random((20, 2)) * [span, reach]:
            psi, phi = bessel_step.bessel_psi_and_phi(patch, t + elapsed, y)
            assert psi <= most_psi + ROUNDING
            assert abs(phi) <= most_phi + ROUNDING


@pytest.mark.parametrize("gaps", [(0.3, 0.9, 0.8, 0.2), (0.7, 0.1, 0.4, 1.6), (0.5, 1.4, 0.6, -0.3)])
def test_the_series_of_images_hold_for_lines_that_are_not_parallel(gaps):
    """Bridges on a grid, each weighted with its chance to meet a line between two points."""
    (gap, end_gap, other_gap, other_end_gap), steps = gaps, 100
    shares = np.linspace(0.0, 1.0, steps + 1)
    walks = np.cumsum(np.random.default_rng(0).normal(size=(20_000, steps + 1)), axis=1) / math.sqrt(steps)
    bridges = walks - walks[:, :1] - shares * (walks[:, -1:] - walks[:, :1])
    near = np.maximum(gap + (end_gap - gap) * shares - bridges, 0.0)
    far = np.maximum(other_gap + (other_end_gap - other_gap) * shares + bridges, 0.0)
    meets, meets_other = (np.exp(-2 * steps * side[:, 1:] * side[:, :-1]) for side in (near, far))
    inside = np.cumprod((1 - meets) * (1 - meets_other), axis=1)
    first = meets[:, 0] + np.sum(inside[:, :-1] * meets[:, 1:], axis=1)
    width, end_width = gap + other_gap, end_gap + other_end_gap
    chance = strip._chance_first(gap, end_gap, width, end_width, 2.0)
    assert abs(first.mean() - chance) < 4 * first.std() / math.sqrt(len(first))

    # The density of the time of meeting, times the chance that the other line is untouched, adds up to the same.
    s = (np.arange(2000) + 0.5) / 2000
    exponents = -(gap**2) / (2 * s) - end_gap**2 / (2 * (1 - s)) + (gap - end_gap) ** 2 / 2
    # The gap is itself a bridge, from `gap` to `end_gap`.
    density = gap * np.exp(exponents) / np.sqrt(2 * np.pi * s**3 * (1 - s))
    untouched = [strip._chance_untouched(gap, width, width + (end_width - width) * time, 2 / time) for time in s]
    assert np.mean(density * untouched) == pytest.approx(chance, abs=1e-4)


@pytest.mark.parametrize("kind", ["linear", "step"])
def test_a_forcing_keeps_its_range_and_its_integral(kind):
    rng = np.random.default_rng(0)
    recording = Sampled(np.append(0.0, np.sort(rng.uniform(0, 1.1, 300))), rng.normal(size=301), kind)
    forcing = time_tables.forcing_between(TimeFunction.of(recording, "drift"), 0.0, 1.0)
    for t, share in rng.random((200, 2)):
        times = np.linspace(t, t + (1 - t) * share**4, 4001)
        pieces = [time_tables.forcing_piece(forcing, time) for time in times[[0, -1]]]
        low, high = time_tables.forcing_range(forcing, pieces[0], t, times[-1] - t)
        values = recording(times)
        assert low - ROUNDING <= values.min() <= values.max() <= high + ROUNDING
        first, last = (time_tables.forcing_at(forcing, *at)[1] for at in zip(pieces, times[[0, -1]], strict=True))
        assert last - first == pytest.approx(values.mean() * (times[-1] - t), abs=1e-2 * (times[-1] - t))


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_a_breakpoint_is_found(order):
    found = breakpoint_of(lambda x: np.exp(x) + (x > 0.3217) * (x - 0.3217) ** order, -1.0, 2.0)
    assert found == pytest.approx(0.3217, abs=10 ** (-9 / max(order, 1)))
    assert breakpoint_of(lambda x: np.sin((order + 1) * x), -1.0, 2.0) is None
