"""The warning for a fit that misses its tolerance."""

from __future__ import annotations

import inspect
import math
import warnings

from ._result import FitResult
from ._solvers.base import SolverResult
from ._solvers.options import SolverOptions


class ConvergenceWarning(UserWarning):
    """A fit stopped before it could show that it had reached ``tol``."""


def warn_if_unconverged(
    result: FitResult,
    outputs: list[SolverResult],
    options: SolverOptions,
    category: type[ConvergenceWarning] = ConvergenceWarning,
) -> None:
    tol = options.tol
    if result.converged or tol == 0:
        return
    worst = max((o.certificate for o in outputs if not o.converged), key=lambda c: c.error)
    error = worst.error
    if math.isnan(result.gap):
        reached = f"a relative gradient of {error:.2g}"
    else:
        reached = f"a duality gap of {result.gap:.2g}, or {error:.2g} of the objective"
    advice = "Raise max_epochs (max_iter in the estimators) or tol, or strengthen the penalty"
    if tol < 1e-13:
        advice = "Rounding hides a gap this small: raise tol"
    elif worst.at_floor or worst.rounding > worst.gap / 2:
        advice = (
            "float64 cannot hold or certify a model this accurate: subtract any large offset from "
            "y and from the columns of X, scale the columns alike, or raise tol"
        )
    elif options.paper is not None:
        advice = (
            "Raise max_epochs or tol, change step_size, scale the columns of X alike, "
            "or use method='auto'"
        )
    warnings.warn(
        f"The fit did not converge: after {result.n_epochs} epochs it has {reached}, "
        f"above tol={tol:g}. {advice}.",
        category,
        stacklevel=_frames_in_package(),
    )


def _frames_in_package() -> int:
    frame, count = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("jacsketch_sparse"):
        frame, count = frame.f_back, count + 1
    return count
