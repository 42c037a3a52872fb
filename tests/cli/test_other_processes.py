"""Problem files for diffusions, walls, jumps and resets."""

import re
from pathlib import Path

import pytest

from fpt._cli.main import examples

WIENER = '{ kind = "Wiener", drift = 1.5, sigma = 0.0, x0 = 3.0 }'
CLAIMS = f'kind = "WithJumps"\nprocess = {WIENER}\nrate = 1.0\nsize = '
# The level, the process, and P(T ≤ 3) or P(T ≤ 2) from transforms and spectral solutions of other programs.
PROBLEMS = {
    "double well": (1.0, 'kind = "Diffusion"\ndrift = "x - x^3"\nsigma = 0.7\nx0 = -1.0', 3, 0.10268602058268746),
    "resonance": (
        1.0,
        'kind = "Diffusion"\ndrift = "x - x^3 + 0.3*sin(t/2)"\nsigma = 0.5\nx0 = -1',
        3,
        0.05740272565779,
    ),
    "Bessel": (2.0, 'kind = "Diffusion"\ndrift = "1/x"\nsigma = 1\nx0 = 0.5\ndomain = [0, inf]', 3, 0.9555315013362583),
    "wall": (
        1.5,
        'kind = "Reflected"\nlower = 0\nprocess = { kind = "Wiener", drift = 0.5, x0 = 0.25 }',
        3,
        0.9201881745,
    ),
    "resets": (1.0, 'kind = "Resetting"\nrate = 1\nprocess = { kind = "Wiener" }', 3, 0.6273742484770701),
    "claims by name": (0.0, CLAIMS + '{ kind = "expon", negated = true }', 2, 0.08993262691296242),
    "claims by quantile": (0.0, CLAIMS + '"log(u)"', 2, 0.08993262691296242),
}


def text_of(level, process, time):
    return f"horizon = {time}\nn = 40_000\nseed = 1\njobs = 1\nboundary = {level}\n[process]\n{process}"


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_run_has_the_known_probability(command, name):
    *problem, exact = PROBLEMS[name]
    estimate = command.json(text_of(*problem))["probability"]
    assert abs(estimate["value"] - exact) < 4 * estimate["stderr"] < 0.01


def test_a_diffusion_is_solved_drawn_and_shared_among_workers(command):
    *problem, exact = PROBLEMS["double well"]
    text = text_of(*problem)
    assert command.json(text, verb="law")["probability"]["value"] == pytest.approx(exact, abs=1e-8)
    shared = command.json(text, "--n", 200_000, "--jobs", 2, "--plot", "well.png")
    assert shared == command.json(text, "--n", 200_000)
    assert Path("well.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("size", "message"),
    [
        ('{ kind = "exponen" }', "process.size: unknown distribution 'exponen'"),
        ('{ kind = "gamma" }', "the key 'a' is missing"),
        ('{ kind = "expon", mean = 2 }', "unknown key 'mean'"),
        ('{ kind = "expon", scale = -2 }', "size.*(nan|NaN|parameters)"),
        ('"-u"', "never decreases"),
    ],
)
def test_a_bad_size_is_named(command, size, message):
    assert re.search(message, command.error(text_of(0.0, CLAIMS + size, 2)))


@pytest.mark.parametrize(
    ("example", "old", "new", "remedy"),
    [
        ("ruin", '"expon"', '"exponential"', "Did you mean 'expon'?"),
        ("option", "vol = 0.2", 'vol = "2 / sqrt(s)"', 'write { f = "2 / sqrt(s)" }'),
    ],
)
def test_a_likely_mistake_gets_its_remedy(command, example, old, new, remedy):
    assert remedy in command.error(examples()[example].replace(old, new))
