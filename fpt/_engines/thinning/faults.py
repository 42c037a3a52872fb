"""The errors for a diffusion that cannot be followed where a path has come."""

import math

from ..._advice import advised
from ..._errors import BudgetError
from ..._processes.diffusions import Diffusion

_DOMAIN_REMEDY = "If paths should not get there, pass the domain, or stop them with a barrier or a Reflected wall."


def fault_at(process: Diffusion, t: float, x: float) -> ValueError:
    """For a point at which the coefficients are not valid."""
    drift, sigma = float(process._drift_at(t, x)), float(process._sigma_at(t, x))
    where = f"at t={t:.6g}, x={x:.6g}, which a path reaches"
    for name, value in (("drift", drift), ("sigma", sigma)):
        if not math.isfinite(value):
            return ValueError(f"{name} is {'NaN' if math.isnan(value) else value} {where}. {_DOMAIN_REMEDY}")
    if sigma < 0:
        return ValueError(f"sigma must not be negative, but is {sigma:.6g} {where}. {_DOMAIN_REMEDY}")
    return ValueError(f"sigma vanishes {where}. It may vanish only at an end of the domain: pass the domain.")


def outside_domain(t: float, x: float, low: float, high: float) -> ValueError:
    """For a path that has been put where the process is not defined."""
    return ValueError(
        f"at t={t:.6g} a jump or a reset takes a path to x={x:.6g}, outside the domain ({low:.6g}, {high:.6g}) and "
        "short of any barrier. Add a barrier or a Reflected wall at that end, or keep the jumps inside."
    )


def undefined_end(t: float, x: float) -> ValueError:
    """For an end at which the equation does not say what happens."""
    return ValueError(
        f"at t={t:.6g} a path reaches the end of the domain at x={x:.6g}, and would go beyond it. Say what happens "
        "there, with a barrier or a Reflected wall."
    )


def explosion(x: float) -> ValueError:
    """For a path that goes to infinity in a finite time."""
    return ValueError(
        f"the process explodes: a path passes x={x:.6g} on its way to infinity, which it reaches in a finite time. "
        "Put a barrier on that side, or shorten the horizon."
    )


def too_singular(t: float, x: float) -> ValueError:
    """For a point inside the domain at which no polynomial follows the coefficients."""
    return ValueError(
        f"the drift or sigma is singular near t={t:.6g}, x={x:.6g}, which a path reaches. If that is an end of the "
        "domain, pass the domain."
    )


def odd_seam(t: float, x: float) -> ValueError:
    """For a jump of sigma that the steps do not cover."""
    return ValueError(
        f"sigma jumps at x={x:.6g}, which a path reaches at t={t:.6g}, either to 0 or by a factor that changes with "
        "time. Make it continuous there."
    )


def no_bessel_form(x: float, t: float) -> ValueError:
    """For a reflecting end that is not like that of a Bessel process."""
    return ValueError(
        f"a path reaches the end x={x:.6g} near t={t:.6g}, where the noise vanishes and the drift or a wall sends it "
        "back. It can be followed from there only if the process is like a Bessel process, as when sigma goes as the "
        "square root of the distance. Put a Reflected wall just inside."
    )


def moving_kink(name: str, t: float, x: float) -> BudgetError:
    """For a kink or a jump of a coefficient along a curve in time and state."""
    cause = (
        f"{name} has a kink or a jump that moves through the states, as at t={t:.6g}, x={x:.6g}, and following it "
        "would take too many polynomial pieces. Smooth it, or write the process for the distance from it."
    )
    return advised(BudgetError, cause, miss="For a kink of the drift, miss=1e-3 or a larger max_work may also do.")


def long_recording(samples: int, work: float) -> BudgetError:
    """For a recording that is not simply added to the drift."""
    cause = (
        f"sigma, or a factor of the drift, is a recording with {samples:,} samples, and thinning takes milliseconds to "
        "fit the coefficients between each two. Resample it more coarsely."
    )
    return advised(
        BudgetError, cause, horizon="Or shorten the horizon.", max_work=f"To wait for it, pass max_work={work:.1g}."
    )


def too_rough(patches: int, t: float, x: float) -> BudgetError:
    """For coefficients that need more patches than a window may hold."""
    cause = (
        f"the drift or sigma is too rough, or varies too often, to follow: {patches:,} polynomial pieces do not cover "
        f"where the paths go, as near t={t:.6g}, x={x:.6g}. Smooth it."
    )
    return advised(BudgetError, cause, horizon="Or shorten the horizon.")
