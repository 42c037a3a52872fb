"""The laws of diffusions, and their samples, against known values."""

import math
import os
import pickle

import joblib
import numpy as np
import pytest
from scipy import integrate, stats

import fpt
from boundaries import Between, Lower, Upper
from tests.checks import assert_covers, assert_within_error, share_of
from tests.engines.law.forward.known_diffusions import DIFFUSIONS, HALF_LINE, WRIGHT_FISHER

# The known values have errors of up to this.
KNOWN_ERROR = 4e-10
WELL = DIFFUSIONS["double_well"]


@pytest.mark.parametrize("name", DIFFUSIONS)
def test_law_has_the_known_values(name):
    known = DIFFUSIONS[name]
    law = fpt.passage_law(known.process, known.boundary, known.horizon)
    assert law.error <= 1e-8
    assert law.cdf(known.times, known.face) == pytest.approx(known.cdf, abs=law.error + KNOWN_ERROR, rel=0)
    if known.mean is not None:
        assert law.mean(known.face) == pytest.approx(known.mean, rel=1e-8)
    if known.face is None:
        assert law.quantile(known.cdf[:3]) == pytest.approx(known.times[:3], rel=1e-6)


@pytest.mark.parametrize(
    "n", [100_000, pytest.param(float(os.environ.get("FPT_SLOW_PATHS", 1e7)), marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", DIFFUSIONS)
def test_samples_have_the_known_values(name, n):
    known = DIFFUSIONS[name]
    result = fpt.first_passage(known.process, known.boundary, known.horizon, int(n), rng=1, n_jobs=1)
    assert result.engine == "inversion"
    assert 0 < result.miss_bound <= 1e-8
    assert_within_error(result.cdf(known.times, face=known.face), known.cdf)
    if known.mean is not None:
        assert_within_error(result.mean(face=known.face), known.mean)


def test_the_check_rejects_a_noise_that_is_three_percent_off():
    result = fpt.first_passage(fpt.Diffusion(WELL.process.drift, 0.72, -1.0), 1.0, 40, 100_000, rng=1, n_jobs=1)
    with pytest.raises(AssertionError, match="standard errors"):
        assert_within_error(result.cdf(WELL.times), WELL.cdf)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cir_nofeller", "reflected_ou"])
def test_intervals_cover(name):
    known = DIFFUSIONS[name]

    def estimates(seed):
        return fpt.first_passage(known.process, known.boundary, 20, 4000, rng=seed, n_jobs=1).cdf(known.times)

    assert_covers(estimates, np.array(known.cdf))


def test_survivors_of_a_square_root_process_are_noncentral_chi_squared():
    rate, mean, sigma, start, horizon = 1.0, 0.1, 1.0, 0.3, 0.7
    result = fpt.first_passage(fpt.CIR(rate, mean, sigma, start), 1e3, horizon, 200_000, rng=2, n_jobs=1)
    unit = sigma**2 * -math.expm1(-rate * horizon) / (4 * rate)
    exact = stats.ncx2(4 * rate * mean / sigma**2, start * math.exp(-rate * horizon) / unit, scale=unit)
    for share in (0.01, 0.1, 0.5, 0.99):
        assert_within_error(share_of(result.states <= exact.ppf(share)), share)


def test_paths_that_are_absorbed_short_of_the_barrier_survive_there():
    result = fpt.first_passage(WRIGHT_FISHER, Upper(1.0), 3.0, 100_000, rng=3, n_jobs=1)
    assert_within_error(share_of(result.states == 0), DIFFUSIONS["loss"].cdf[-1])
    assert_within_error(result.cdf(3.0), DIFFUSIONS["fixation"].cdf[-1])


def mean_by_quadrature(potential, diffusivity, start, level, low):
    """The mean passage up to a level, as the double integral of the scale and the speed."""

    def inner(y):
        return integrate.quad(lambda z: np.exp((potential(y) - potential(z)) / diffusivity), low, y, epsrel=1e-12)[0]

    return integrate.quad(inner, start, level, epsrel=1e-11, points=[0.0])[0] / diffusivity


@pytest.mark.parametrize("sigma", [0.23, 0.12])
def test_a_deep_double_well(sigma):
    process = fpt.Diffusion(lambda t, x: x - x**3, sigma, -1.0)
    mean = mean_by_quadrature(lambda x: x**4 / 4 - x**2 / 2, sigma**2 / 2, -1.0, 1.0, -2.0)
    assert fpt.passage_law(process, 1.0, math.inf).mean() == pytest.approx(mean, rel=1e-7)
    # The law is exponential, but for a delay of a few relaxation times.
    assert fpt.passage_law(process, 1.0, 30_000).probability() == pytest.approx(-math.expm1(-30_000 / mean), rel=5e-4)


def test_a_drift_with_a_jump():
    process = fpt.Diffusion(lambda t, x: -np.sign(x), 1.0, -0.3)

    def inner(y):  # The same double integral, whose inner part has a closed form.
        return 0.5 if y < 0 else math.exp(2 * y) - 0.5

    mean = 2 * integrate.quad(inner, -0.3, 1.0, points=[0.0], epsrel=1e-12)[0]
    assert fpt.passage_law(process, 1.0, math.inf).mean() == pytest.approx(mean, rel=1e-8)


def test_a_sigma_with_a_jump():
    process = fpt.Diffusion(0.0, lambda t, x: np.where(x > 0.4, 2.0, 1.0), 0.0)
    law = fpt.passage_law(process, Between(-1, 1), math.inf)
    assert law.probability("upper") == pytest.approx(0.5, abs=1e-9)
    assert law.mean() == pytest.approx(1 - 0.75 * 0.6**2 / 2, rel=1e-8)


@pytest.mark.parametrize(
    ("drift", "sigma", "start", "level", "dead_time", "rate"),
    [
        (lambda t, x: (-55 - x + 2 * np.exp((x + 50) / 2)) / 0.02, 6 / 0.02**0.5, -60, -30, 0.002, 4.9410988274777665),
        (lambda t, x: (1 + x**2) / 0.01, 5.0, -10, 10, 0.0, 34.072025414509994),
    ],
    ids=["exponential", "quadratic"],
)
def test_stiff_upstrokes(drift, sigma, start, level, dead_time, rate):
    law = fpt.passage_law(fpt.Diffusion(drift, sigma, start), level, math.inf)
    assert 1 / (dead_time + law.mean()) == pytest.approx(rate, rel=1e-8)


@pytest.mark.parametrize(
    ("process", "boundary", "exact"),
    [
        (fpt.GeometricBrownian(0.0, 0.3, 1.0), 1.5, 1 / 1.5),
        (fpt.GeometricBrownian(0.0449, 0.3, 1.0), 1.5, 1.5 ** (0.0898 / 0.09 - 1)),
        (fpt.Diffusion(0.0, lambda t, x: 0.3 * x, 1.0, HALF_LINE), 1.5, 1 / 1.5),
        (fpt.CIR(1, 0, 1, 0.5), 1.0, math.expm1(1) / math.expm1(2)),
        (fpt.Diffusion(lambda t, x: 1 / x, 1.0, 2.0, HALF_LINE), 0.5, 0.25),
        (fpt.CIR(1, 1, 1, 0.5), Lower(0.0), 0.0),
        (fpt.Reflected(fpt.Wiener(), -1, 1), 2.0, 0.0),
    ],
    ids=[
        "geometric",
        "nearly recurrent",
        "geometric by formula",
        "extinction",
        "Bessel",
        "Feller's condition",
        "behind a wall",
    ],
)
def test_paths_that_never_cross(process, boundary, exact):
    law = fpt.passage_law(process, boundary, math.inf)
    assert law.probability() == pytest.approx(exact, abs=1e-8)
    assert law.mean() == math.inf


@pytest.mark.parametrize("growth", [0.042, 0.045, 0.046])
def test_geometric_paths_come_back_from_beyond_the_floats(growth):
    process = fpt.Diffusion(lambda t, x: growth * x, lambda t, x: 0.3 * x, 1.0, HALF_LINE)
    law, net = fpt.passage_law(process, 1.5, math.inf), round(growth - 0.045, 9)
    assert law.probability() == pytest.approx(min(1.5 ** (net / 0.045), 1), abs=1e-8)
    assert law.mean() == pytest.approx(math.log(1.5) / net if net > 0 else math.inf, rel=1e-8)


def test_under_a_moving_level_their_return_is_the_cause_of_an_error():
    with pytest.raises(fpt.BudgetError, match="they will come back"):
        fpt.passage_law(fpt.GeometricBrownian(0.045, 0.3, 1.0), lambda t: 1.5 + np.exp(-t), math.inf)


def test_a_start_on_an_end():
    # A Bessel process of dimension 3 from 0, squared, takes a mean time of level / 3.
    squared = fpt.Diffusion(3.0, lambda t, x: 2 * np.sqrt(x), 0.0, HALF_LINE)
    assert fpt.passage_law(squared, 2.0, math.inf).mean() == pytest.approx(2 / 3, rel=1e-8)
    assert fpt.passage_law(fpt.Reflected(fpt.Wiener(), lower=0.0), 2.0, math.inf).mean() == pytest.approx(4, rel=1e-8)
    assert fpt.passage_law(fpt.CIR(1, 0, 1, 0.0), 1.0, 5.0).probability() == 0
    assert fpt.passage_law(fpt.CIR(1, 1, 1, 0.0), Lower(0.0), 5.0).cdf(0.0) == 1


def test_a_mesh_makes_differences_smooth():
    def cdf(sigma, mesh=None):
        law = fpt.passage_law(fpt.Diffusion(0.0, sigma, 0.0), 1.0, 2.0, mesh=mesh)
        return law, law.cdf(1.0)

    mesh, step = cdf(1.0)[0], 1e-5
    slope = (cdf(1 + step, mesh)[1] - cdf(1 - step, mesh)[1]) / (2 * step)
    assert slope == pytest.approx(2 * stats.norm.pdf(1.0), rel=1e-6)


def test_summaries_checkpoints_and_pickles(tmp_path):
    def run(solve, n, **options):
        return solve(WELL.process, 1.0, 10.0, n, rng=4, n_jobs=1, **options)

    whole = run(fpt.first_passage, 3000)
    run(fpt.first_passage, 1000, checkpoint=tmp_path / "well.npz")
    resumed = run(fpt.first_passage, 3000, checkpoint=tmp_path / "well.npz")
    assert np.array_equal(resumed.times, whole.times)
    assert run(fpt.summarize, 3000).cdf(10.0).value == whole.cdf(10.0).value
    law = fpt.passage_law(WELL.process, 1.0, 10.0)
    assert pickle.loads(pickle.dumps(law)).cdf(3.0) == law.cdf(3.0)


def test_dask_gives_the_local_paths():
    distributed = pytest.importorskip("distributed")
    known = DIFFUSIONS["moving_barrier"]

    def run(n_jobs):
        return fpt.first_passage(known.process, known.boundary, 2.0, 200_000, rng=6, n_jobs=n_jobs)

    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        remote = run(None)
        assert cluster.scheduler.n_tasks > 0
    local = run(1)
    assert np.array_equal(remote.times, local.times)
    assert np.array_equal(remote.states, local.states)
    assert_within_error(remote.cdf(known.times[:2]), known.cdf[:2])


@pytest.mark.slow
def test_a_fit_recovers_a_square_root_process():
    times = fpt.first_passage(fpt.CIR(1.0, 0.8, 0.9, 0.2), 1.0, math.inf, 2000, rng=5, n_jobs=1).times

    def model(mean, sigma):
        return fpt.CIR(1.0, mean, sigma, 0.2), 1.0

    fit = fpt.fit(model, {"mean": (0.2, 2), "sigma": (0.4, 2)}, times=times, rng=0, n_jobs=1)
    assert_within_error(fit.parameters["mean"], 0.8)
    assert_within_error(fit.parameters["sigma"], 0.9)


@pytest.mark.parametrize(
    ("process", "boundary", "cause"),
    [
        (fpt.Diffusion(lambda t, x: x**2, 1.0, 0.0), -1.0, "explodes"),
        (fpt.Diffusion(lambda t, x: np.abs(x) ** 1.3, 1.0, 1.0), 0.5, "explodes"),
        (fpt.Diffusion(lambda t, x: np.sqrt(x), 1.0, 1.0), 3.0, "drift is NaN"),
        (fpt.Diffusion(lambda t, x: np.log(t) - x**3, 1.0, 0.0), 1.0, "drift is infinite at t=0,"),
        (fpt.Diffusion(0.0, lambda t, x: 1 - x, 0.0), 2.0, "sigma is negative"),
        (fpt.Diffusion(0.0, lambda t, x: 1 - t, 0.0), 2.0, "sigma is negative at t=1"),
        (fpt.Diffusion(0.0, 1.0, 1.0, HALF_LINE), 2.0, "fpt.Reflected"),
    ],
)
def test_an_error_names_its_cause(process, boundary, cause):
    with pytest.raises(ValueError, match=cause):
        fpt.passage_law(process, boundary, 5.0)
    with pytest.raises(ValueError, match=cause):
        fpt.first_passage(process, boundary, 5.0, 10, n_jobs=1)


@pytest.mark.parametrize("growth", [0.5, 1.0, -3.0])
def test_noise_that_grows_exponentially_brings_paths_back(growth):
    process, level = fpt.Diffusion(0.0, lambda t, x: np.exp(growth * x), 0.0), -math.copysign(1.0, growth)
    law = fpt.passage_law(process, level, math.inf)
    assert law.mean() == pytest.approx(math.expm1(2 * abs(growth)) / (2 * growth**2), rel=1e-8)  # By Green's function.
    # A factor of time on sigma only changes the clock.
    hurried = fpt.Diffusion(0.0, lambda t, x: np.sqrt(1 + 20 * t) * np.exp(growth * x), 0.0)
    assert fpt.passage_law(hurried, level, 2.0).cdf(2.0) == pytest.approx(law.cdf(42.0), abs=1e-8)


@pytest.mark.parametrize("power", [1.02, 1.2, 1.5])
def test_an_explosion_after_the_horizon_is_no_error(power):
    # With no noise the path explodes at t = 1 / (power − 1), which is 2 or later.
    process = fpt.Diffusion(lambda t, x: np.abs(x) ** power, 1.0, 1.0)
    fenced = fpt.passage_law(process, Between(0.5, 300.0), 0.5)
    assert fpt.passage_law(process, 0.5, 0.5).cdf(0.5) == pytest.approx(fenced.cdf(0.5), abs=1e-8)
    assert_within_error(
        fpt.first_passage(fpt.Resetting(process, 1e-9), 0.5, 0.5, 20_000, rng=0).cdf(0.5), fenced.cdf(0.5)
    )


def test_a_fault_that_no_path_nears_is_no_error():
    undeclared = fpt.Diffusion(lambda t, x: 0.2 * x, lambda t, x: 0.3 * x, 1.0)
    assert fpt.passage_law(undeclared, 1.5, 3.0).cdf(3.0) == pytest.approx(DIFFUSIONS["gbm"].cdf[2], abs=1e-8)


@pytest.mark.parametrize("options", [{"method": "bisect"}, {"rare": True}])
@pytest.mark.parametrize("name", ["double_well", "reflected_ou"])
def test_methods_for_gaussian_processes_say_so(name, options):
    with pytest.raises(ValueError, match="Gauss-Markov"):
        fpt.first_passage(DIFFUSIONS[name].process, 1.0, 1.0, 10, **options)
