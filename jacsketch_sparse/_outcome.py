"""What each output of a fit ends with, and how those add up to a result."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._certificate import Certificate
from ._penalty import Penalty
from ._problem import Point, Problem
from ._result import FitResult
from ._types import Array, Record


class Start(NamedTuple):
    """An earlier model, on the user's columns, with the targets that its table was built for."""

    point: Point
    targets: Array | None = None


class Footing(NamedTuple):
    """A point of a path, as the solver holds it. Its table is known to suit the problem."""

    problem: Problem
    point: Point
    ratio: float | None  # what its forecast learnt


class Step(NamedTuple):
    """What one epoch showed."""

    seconds: float
    objective: float
    gap: float
    estimate: float

    @classmethod
    def at_rest(cls, certificate: Certificate) -> Step:
        """Stand in for an output that needed no epoch."""
        return cls(0.0, certificate.objective, certificate.gap, 0.0)


@dataclass
class Outcome:
    model: Start
    penalty: Penalty
    certificate: Certificate
    converged: bool
    steps: list[Step]
    footing: Footing | None = None  # if a path is to go on from here


def make_record(epoch: int, steps: list[Step]) -> Record:
    """Add up the outputs. One that has finished counts with its last step."""
    seconds, objectives, gaps, estimates = zip(*steps, strict=True)
    return {
        "epoch": epoch,
        "seconds": max(seconds),
        "objective": math.fsum(objectives),
        "gap": math.fsum(gaps),
        "estimate": max(estimates),
    }


def gather(
    outcomes: list[Outcome], loss: str, classes: Array | None, multilabel: bool
) -> FitResult:
    points = [outcome.model.point for outcome in outcomes]
    coef = points[0].coef.T if len(points) == 1 else np.vstack([point.coef.T for point in points])
    intercept = np.concatenate([point.intercept for point in points])
    n_epochs = max(len(outcome.steps) for outcome in outcomes)
    columns = [
        outcome.steps
        + [outcome.steps[-1] if outcome.steps else Step.at_rest(outcome.certificate)]
        * (n_epochs - len(outcome.steps))
        for outcome in outcomes
    ]
    return FitResult(
        coef=coef[0] if len(coef) == 1 else coef,
        intercept=float(intercept[0]) if len(coef) == 1 else intercept,
        classes=None if classes is None else classes.copy(),
        objective=math.fsum(outcome.certificate.objective for outcome in outcomes),
        gap=math.fsum(outcome.certificate.gap for outcome in outcomes),
        converged=all(outcome.converged for outcome in outcomes),
        n_epochs=n_epochs,
        history=[make_record(e + 1, [steps[e] for steps in columns]) for e in range(n_epochs)],
        loss=loss,
        l2=_one_or_each([outcome.penalty.l2 for outcome in outcomes]),
        l1=_one_or_each([outcome.penalty.l1 for outcome in outcomes]),
        multilabel=multilabel,
    )


def _one_or_each(values: list[float]) -> float | Array:
    return values[0] if len(set(values)) == 1 else np.array(values)
