"""The front door of the law."""

from typing import Any

from .._boundaries import brief, positive
from .._engines.law.solvers import DEFAULT_ATOL, solve_law
from .._problem import pose
from .._processes.process import Process
from .._results.doubts import doubt
from .law import PassageLaw


def passage_law(
    process: Process, boundary: Any, horizon: float, atol: float = DEFAULT_ATOL, *, mesh: PassageLaw | None = None
) -> PassageLaw:
    """Solve for the law of the time at which a scalar process first leaves a region, with no sampling.

    Parameters
    ----------
    process : GaussMarkov, Diffusion or Reflected
        With one dimension. Its coefficients may be callables or recorded data.
    boundary : boundaries.Region, number, callable or curve
        One level or two. A bare level is a barrier on whichever side of x0 it starts.
    horizon : float
        The last time of interest, in the unit of the coefficients. It may be `math.inf`.
    atol : float
        The absolute error allowed in any probability. Densities and small probabilities keep a relative error of
        some hundred times this.
    mesh : PassageLaw, optional
        The law of a nearby problem, whose mesh in time is kept for as long as it is accurate. Results then vary
        smoothly with the parameters, as finite differences need.

    Returns
    -------
    PassageLaw

    Raises
    ------
    ValueError
        If the process has several dimensions, or the region is not an interval.
    BudgetError
        If a curve is too rough, or the horizon too long, to follow. `first_passage` may still sample the problem.

    Warns
    -----
    AccuracyWarning
        If the error is above `atol`.

    Examples
    --------
    >>> import fpt
    >>> law = fpt.passage_law(fpt.OrnsteinUhlenbeck(rate=1, sigma=1), 1.0, horizon=4)
    >>> round(law.cdf(2.0), 8)
    0.41515665
    """
    atol = positive(atol, "atol")
    if mesh is not None and not isinstance(mesh, PassageLaw):
        raise TypeError(f"mesh must be the result of an earlier passage_law, got {brief(mesh)}")
    problem = pose(process, boundary, horizon)
    solution = solve_law(problem, atol, None if mesh is None else mesh._reader.solution.mesh)
    if solution.error > atol:
        doubt(
            f"the law's error is about {solution.error:.1g}, above atol={atol:g}: the precision of floats, or of a "
            "curve, allows no better. Pass a larger atol, or sample the problem with fpt.first_passage.",
            stacklevel=2,
        )
    return PassageLaw._of(solution, problem, atol)
