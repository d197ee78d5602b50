"""The one loop that runs any method: epochs, certificates and stopping."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ._certificate import Certificate, certify
from ._forecast import Forecast
from ._methods.base import Method
from ._problem import Point, Problem

# A start this much worse than the origin would leave its rounding errors in the solver's state.
_FAR = 1e6


class Run:
    """A fit of one problem, advanced an epoch at a time."""

    def __init__(
        self,
        problem: Problem,
        start: Point,
        make_method: Callable[[Problem, Point], Method],
        tol: float,
        max_epochs: int,
        users_step: float | None = None,
        check_start: bool = True,
        known_ratio: float | None = None,
    ) -> None:
        self.users_step = users_step
        self.problem, self.tol, self.max_epochs = problem, tol, max_epochs
        self.forecast = Forecast(problem, tol, known_ratio)
        self.epoch, self.at_floor = 0, False
        self.best: Point | None = None
        self.certificate = Certificate(math.inf, 0.0)
        self.checked_at = -1
        opening = None
        may_be_optimal = start.table is not None or problem.penalty.l1 > 0
        if (check_start and may_be_optimal) or not problem.matrix.norms.any():
            opening = certify(problem, start, tol)
            if start.table is not None and not opening.objective <= _FAR * self._baseline:
                start = problem.origin()
                opening = certify(problem, start, tol)
            self._keep(opening, start)
        self.first_objective = opening.objective if opening else 0.0
        if not self.finished:
            self.method = make_method(problem, start)
            if opening is not None:
                self.method.review(opening, start)

    @property
    def converged(self) -> bool:
        return self.best is not None and self.tol > 0 and self.certificate.error <= self.tol

    @property
    def finished(self) -> bool:
        return self.converged or self.at_floor or self.epoch >= self.max_epochs

    def advance(self, watched: bool = False) -> tuple[float, float, float]:
        """Run an epoch, and return its objective, gap and estimated error.

        The first two are NaN unless a check was due or the epoch is ``watched``. Watching changes
        nothing about the fit.
        """
        self.epoch += 1
        signal = self.method.run_epoch()
        if not signal.progress < math.inf:
            raise self._diverged()
        estimate = self.forecast.update(signal, self.method.table)
        if signal.check or self.forecast.is_due(self.epoch) or self.epoch == self.max_epochs:
            seen = self._check()
        elif watched:
            seen = certify(self.problem, self.method.point(), self.tol)
        else:
            return math.nan, math.nan, estimate
        return seen.objective, seen.gap, estimate

    def conclude(self) -> tuple[Point, Certificate]:
        """Return the best model seen, which for a fit that went astray is the origin."""
        self._check()
        if self.best is None or (
            self.tol > 0 and not self.converged and self.certificate.objective > self._baseline
        ):
            origin = self.problem.origin()
            self._keep(certify(self.problem, origin, self.tol), origin)
        assert self.best is not None
        return self.best, replace(self.certificate, at_floor=self.at_floor)

    def _check(self) -> Certificate:
        """Certify the current point, and return the certificate of the best one so far."""
        if self.checked_at == self.epoch:
            return self.certificate
        point = self.method.point()
        thorough = not self.method.tight_table or self.epoch == self.max_epochs
        certificate = certify(self.problem, point, self.tol, thorough)
        if self.users_step is not None and self.epoch >= min(16, self.max_epochs):
            limit = 10 * max(self._baseline, self.first_objective)
            if not certificate.objective <= limit:
                raise self._diverged()
        self._keep(certificate, point)
        if not self.finished:
            self.method.review(certificate, point)
        return self.certificate

    @cached_property
    def _baseline(self) -> float:
        origin = self.problem.origin()
        return self.problem.objective(origin.coef, self.problem.margins(origin))

    def _diverged(self) -> ValueError:
        step = "the step_size" if self.users_step is None else f"step_size={self.users_step:g}"
        return ValueError(
            f"The fit diverged by epoch {self.epoch}: {step} is too large. "
            "Use a smaller number, step_size='theory' or method='auto'."
        )

    def _keep(self, certificate: Certificate, point: Point) -> None:
        """Pair the lowest objective with the highest bound. With tol=0, keep the last point."""
        self.checked_at, self.at_floor = self.epoch, self.at_floor or certificate.at_floor
        self.forecast.calibrate(certificate, self.epoch)
        bound = float(np.maximum(certificate.bound, self.certificate.bound))
        wanted = self.tol == 0 or certificate.error <= self.tol
        if certificate.objective + certificate.objective_error < math.inf and (
            wanted or certificate.objective <= self.certificate.objective
        ):
            self.best, self.certificate = replace(point, columns=None), certificate
        self.certificate = replace(self.certificate, bound=bound, dual=None, mean=None)
        if self.best is not None and 0 < certificate.error <= self.tol:  # a later fit starts here
            table = point.table if certificate.dual is None else certificate.dual
            self.best = Point(point.coef, point.intercept, table, certificate.mean)
