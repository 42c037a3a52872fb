"""What is drawn is what was computed."""

import io
import math

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from scipy.stats import levy

import fpt
from boundaries import Ball, Between, Box, Sampled, Upper
from fpt.neuro import LIF

PLANE = fpt.Wiener(x0=[0.0, 0.0])


@pytest.fixture
def ax():
    figure = Figure(layout="constrained")
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png", dpi=30)  # Some faults show only when the figure is drawn.


@pytest.fixture(scope="module")
def result():
    return fpt.first_passage(fpt.Wiener(), 1.0, 2.0, n=50_000, rng=0)


def outlines(ax):
    contours = [each for each in ax.collections if isinstance(each, ContourSet) and not each.filled]
    return [np.concatenate(contour.allsegs[0]) for contour in contours]


def band(ax, t):
    corners = ax.collections[0].get_paths()[0].vertices
    heights = corners[corners[:, 0] == t, 1]
    return heights.min(), heights.max()


def test_cdf_follows_the_exact_law_and_its_band_is_the_interval(result, ax):
    assert result.plot(ax=ax, confidence=0.9, label="level 1", lw=3) is ax
    (line,) = ax.lines
    t, values = line.get_data()
    assert (t[0], t[-1], line.get_label(), line.get_linewidth()) == (0, 2, "level 1", 3)
    assert np.abs(values - levy.cdf(t)).max() < 2 / math.sqrt(result.n)
    assert band(ax, t[200]) == pytest.approx(result.cdf(t[200]).interval(0.9))


def test_density_follows_the_exact_law(result, ax):
    t, values = result.plot("density", ax=ax).lines[0].get_data()
    assert np.abs(values - levy.pdf(t)).max() < 0.06


@pytest.mark.parametrize(("kind", "estimator"), [("cdf", "cdf"), ("density", "pdf")])
def test_a_face_is_drawn_by_itself(kind, estimator, ax):
    choice = fpt.first_passage(fpt.Wiener(0.5), Between(-1, 1), 2.0, n=2000, rng=0)
    t, values = choice.plot(kind, ax=ax, face="lower").lines[0].get_data()
    np.testing.assert_array_equal(values, getattr(choice, estimator)(t, face="lower").value)


def test_an_atom_does_not_dwarf_the_density(ax):
    stepped = fpt.first_passage(fpt.Wiener(), Sampled([0, 0.7, 2], [1.5, 0.5, 0.5], "step"), 2.0, n=5000, rng=0)
    assert stepped.plot("density", ax=ax).get_ylim()[1] < 1000


def test_rare_event_fills_the_view(ax):
    rare = fpt.first_passage(fpt.Wiener(), 6.0, 1.0, n=2000, rng=0, rare=True)
    assert 1 < rare.plot(ax=ax).get_ylim()[1] / levy.cdf(1.0, scale=36) < 2


def test_summary_is_drawn_at_its_times_only(result, ax):
    summary = result.summary([0.5, 1.0])
    assert summary.plot(ax=ax).lines[0].get_xydata().tolist() == [[t, result.cdf(t).value] for t in (0.5, 1, 2)]
    with pytest.raises(ValueError, match="keeps no samples"):
        summary.plot("density")


@pytest.mark.parametrize("kind", ["cdf", "density"])
@pytest.mark.parametrize(("level", "horizon"), [(0.0, 1.0), (50.0, 1.0), (1.0, math.inf)])
def test_all_at_once_or_none_or_a_heavy_tail(kind, level, horizon, ax):
    points = fpt.first_passage(fpt.Wiener(), level, horizon, n=500, rng=0).plot(kind, ax=ax).lines[0].get_xydata()
    assert np.isfinite(points).all()
    assert 1 <= points[-1, 0] < 50


def test_exit_points_lie_on_the_outline(ax):
    region = Ball([0, 0], 2).named("$outer") & ~Ball([1, 0], 0.5).named("_inner")
    exits = fpt.first_passage(PLANE, region, 50.0, n=300, rng=0)
    exits.plot("exits", ax=ax)
    for face, line in enumerate(ax.lines):
        assert np.array_equal(line.get_xydata(), exits.states[exits.faces == face])
    ((x, y),) = (outline.T for outline in outlines(ax))
    assert np.minimum(np.abs(np.hypot(x, y) - 2), np.abs(np.hypot(x - 1, y) - 0.5)).max() < 1e-3
    assert len(ax.get_legend().get_texts()) == 2


def test_target_that_is_hit_on_one_side_is_shown_whole(ax):
    fpt.first_passage(PLANE, ~Ball([2, 0], 0.5), 1.0, n=500, rng=0).plot("exits", ax=ax)
    assert outlines(ax)[0][:, 0].max() == pytest.approx(2.5, abs=1e-3)


def test_scalar_exits_are_drawn_against_time(ax):
    exits = fpt.first_passage(fpt.Wiener(), Between(-1, lambda t: 1 - t / 2), 4.0, n=300, rng=0)
    exits.plot("exits", ax=ax, max_points=50)
    ((t, x),) = (outline.T for outline in outlines(ax))
    assert sum(len(line.get_xdata()) for line in ax.lines) == 50
    assert np.minimum(np.abs(x + 1), np.abs(x - 1 + t / 2)).max() < 1e-2


def test_moving_set_is_outlined_at_several_times(ax):
    fpt.first_passage(PLANE, Ball([0, 0], lambda t: 1 - t / 2), 2.0, n=300, rng=0).plot("exits", ax=ax)
    radii = [np.hypot(*outline.T).mean() for outline in outlines(ax)]
    assert 1.001 > radii[0] > radii[1] > radii[2]


def test_loaded_result_takes_its_outline_from_the_caller(tmp_path, ax):
    box = Box([-1, -1], [1, 1], components=[2, 0])
    fpt.first_passage(fpt.Wiener(x0=np.zeros(3)), box, 9.0, n=200, rng=0).save(tmp_path / "exits.npz")
    fpt.load(tmp_path / "exits.npz").plot("exits", ax=ax, boundary=box)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x[0]", "x[2]")
    assert np.abs(outlines(ax)[0]).max(axis=1) == pytest.approx(1, abs=1e-2)


def test_path_is_drawn_with_its_passage_and_every_split_interval(ax):
    path = fpt.Path(fpt.OrnsteinUhlenbeck(1, 1), 4.0, rng=0, index=208)
    passage = path.first_passage(1.0, tol=1e-4)
    assert path.plot(1.0, ax=ax, depth=8, tol=1e-4) is ax
    before, after, mark = (line.get_xydata() for line in ax.lines[:3])
    assert np.array_equal(np.vstack([before[:-1], after[1:]]), np.column_stack(path.sample(8)))
    assert mark.tolist() == [before[-1].tolist()] == [[passage.time, passage.state]]
    bars = np.array(ax.child_axes[0].collections[0].get_segments())
    assert np.array_equal(bars[:, :, 0], passage.refined)
    assert np.array_equal(4.0 / 2 ** bars[:, 0, 1], np.diff(passage.refined)[:, 0])


def test_survivor_is_shown_with_the_barrier_that_it_missed(ax):
    fpt.Path(fpt.Wiener(), 1.0, rng=0).plot(Upper(Sampled([0, 0.5], [math.inf, 30.0], "step")), ax=ax)
    assert len(ax.lines) == 1
    assert outlines(ax)[0][:, 1].min() == pytest.approx(30, abs=0.01)


def test_path_in_the_plane_ends_on_the_outline(ax):
    fpt.Path(PLANE, 9.0, rng=0).plot(Ball([0, 0], 1), ax=ax)
    radii = np.hypot(*ax.lines[0].get_data())
    assert radii[:-1].max() < 1
    assert radii[-1] == pytest.approx(1, abs=1e-3)
    assert np.hypot(*outlines(ax)[0].T) == pytest.approx(1, abs=1e-3)


def test_new_axes_are_made_only_for_a_picture_that_can_be_drawn(result):
    matplotlib.use("agg")
    pyplot.close("all")
    path = fpt.Path(PLANE, 1.0, rng=0)
    for draw, message in [
        (lambda: result.plot("histogram"), "kind must be one of"),
        (lambda: result.plot(confidence=95), "confidence must"),
        (lambda: result.plot("exits", component=1), "component must"),
        (lambda: result.plot(ax="left"), "ax must"),
        (lambda: fpt.first_passage(fpt.Wiener(), 50.0, 1.0, n=5, rng=0).plot("exits"), "no path left"),
        (lambda: path.plot(tol=1e-3), "needs a boundary"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            draw()
    assert not pyplot.get_fignums()
    assert path.plot(component=1).figure is pyplot.gcf()
    pyplot.close("all")


@pytest.mark.parametrize("threshold", [20.0, [18.0, 20.0]])
def test_raster_and_psth_show_every_spike(threshold, ax):
    trains = LIF(0.02, threshold, 10, lambda t: 20 + 5 * np.sin(20 * t), 2).spike_trains(1.0, n=20, rng=0)
    ticks = trains.plot(ax=ax).lines[0].get_xydata().reshape(-1, 3, 2)[:, :2].mean(axis=1)
    assert ticks == pytest.approx(np.array([(time, row) for row, train in enumerate(trains) for time in train]))
    edges, rates = trains.plot("psth", ax=ax, bins=10).lines[1].get_data()
    assert rates[:-1] == pytest.approx(np.histogram(ticks[:, 0], edges)[0] / len(trains) / 0.1)
