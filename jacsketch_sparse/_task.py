"""One output of one fit: its problem, its starting point and its run."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from ._certificate import Certificate
from ._dataset import Dataset
from ._driver import Run
from ._methods.auto import Auto
from ._methods.base import Method
from ._methods.newton import polish
from ._methods.saga import make_paper_method
from ._outcome import Footing, Outcome, Start, Step
from ._penalty import Strength
from ._problem import Point, Problem
from ._rounding import relative_error
from ._settings import Settings
from ._threads import stop_if_abandoned


class Task:
    def __init__(
        self,
        dataset: Dataset,
        output: int,
        strength: Strength,
        settings: Settings,
        start: Start | Footing | None,
    ) -> None:
        self.dataset, self.settings = dataset, settings
        self.steps: list[Step] = []
        self.run: Run | None = None
        loss = dataset.outputs.loss
        targets, weights, total_weight = dataset.outputs.get(output)
        self.penalty = strength.for_weight(total_weight)
        offsets, fit_intercept = dataset.offsets, dataset.fit_intercept
        if fit_intercept and not loss.classifies:
            offsets = replace(offsets, target=float(loss.best_constant(targets, weights)[0]))
            targets = targets - offsets.target
        self.problem = Problem(
            dataset.solver_matrix, loss, targets, weights, self.penalty, fit_intercept, offsets
        )
        constant = dataset.outputs.multilabel and np.ptp(targets[weights > 0]) == 0
        if not (constant and dataset.fit_intercept):
            step = settings.paper.step_size if settings.paper else "auto"
            self.run = Run(
                self.problem,
                self._starting_point(start),
                self._make_method,
                settings.tol,
                settings.max_epochs,
                None if isinstance(step, str) else step,
                check_start=not isinstance(start, Footing),
                known_ratio=start.ratio if isinstance(start, Footing) else None,
            )

    @property
    def finished(self) -> bool:
        return self.run is None or self.run.finished

    def advance(self, began: float, watched: bool = False) -> None:
        if self.run is not None and not self.run.finished:
            stop_if_abandoned()
            seen = self.run.advance(watched)
            self.steps.append(Step(time.perf_counter() - began, *seen))

    def latest(self) -> Step:
        if self.steps:
            return self.steps[-1]
        return Step.at_rest(self.run.certificate if self.run else self._constant_model()[1])

    def conclude(self) -> Outcome:
        ratio = self.run.forecast.ratio if self.run else None
        if self.run is None:
            (point, certificate), converged = self._constant_model(), True
        else:
            point, certificate = self.run.conclude()
            converged, self.run = self.run.converged, None
            if converged and self.settings.polish:
                point, certificate = polish(self.problem, point, certificate)
        if self.steps:
            last = self.steps[-1]
            self.steps[-1] = last._replace(objective=certificate.objective, gap=certificate.gap)
        intercept = self.problem.offsets.to_user(point.coef, point.intercept)
        model = Point(self.dataset.reduction.expand(point.coef), intercept, point.table)
        outcome = Outcome(
            Start(model, self.problem.targets), self.penalty, certificate, converged, self.steps
        )
        if self.settings.on_path and converged and point.mean is not None:
            outcome.footing = Footing(self.problem, point, ratio)
        return outcome

    def _make_method(self, problem: Problem, start: Point) -> Method:
        rng = np.random.default_rng(self.settings.seed)
        if self.settings.paper is None:
            return Auto(problem, start, self.settings.tol, rng)
        return make_paper_method(problem, start, self.settings.paper, rng)

    def _starting_point(self, start: Start | Footing | None) -> Point:
        problem = self.problem
        if start is None:
            return problem.origin()
        if isinstance(start, Footing):
            return start.point
        coef = self.dataset.reduction.reduce(start.point.coef)
        intercept = problem.offsets.to_solver(coef, start.point.intercept) * problem.fit_intercept
        point = Point(coef, intercept, start.point.table)
        # A table for other labels would lie outside the dual's domain, and void the certificate.
        if start.targets is None or not np.array_equal(start.targets, problem.targets):
            point.table = None
        if point.table is None:
            point.table = problem.loss.derivatives(problem.targets, problem.margins(point))
        return point if np.abs(point.table).max() < 1e150 else problem.origin()

    def _constant_model(self) -> tuple[Point, Certificate]:
        """For a label that is never or always present, the optimum is 0."""
        problem = self.problem
        margin = problem.targets[problem.weights.argmax()] * problem.loss.certain_margin
        point = Point(np.zeros((problem.matrix.shape[1], 1)), np.array([margin]))
        objective = problem.objective(point.coef, problem.margins(point))
        bound = math.nan if self.penalty.is_zero else 0.0
        return point, Certificate(
            objective, bound, relative_error(1) * objective, gradient_size=0.0
        )
