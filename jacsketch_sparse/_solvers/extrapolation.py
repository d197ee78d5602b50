"""Predict the next point of a path from the last few, by a polynomial in the log of the penalty."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from .._objective.penalty import Penalty
from .._objective.problem import Problem, SolverState
from .base import SolverResult, WarmStart
from .warm_start import Starts

_DEPTH = 4
_L1_DEPTH = 3  # an L1 path has kinks
_MAX_AMPLIFICATION = 20  # of the errors in the known points; even spacing gives 15


class PathExtrapolator:
    """A prediction is only a starting point: a poor one costs epochs, never correctness."""

    def __init__(self) -> None:
        self.known: deque[tuple[Penalty, list[WarmStart | None]]] = deque(maxlen=_DEPTH)

    def add(self, penalty: Penalty, results: list[SolverResult]) -> None:
        self.known.append((penalty, [result.next_start for result in results]))

    def starts(self, penalty: Penalty, otherwise: Starts | None) -> Starts | None:
        """Predict each output's start, or take it from ``otherwise`` if too little is known."""
        if otherwise is None:
            return None
        return lambda j, problem: self._predict(j, problem, penalty) or otherwise(j, problem)

    def _predict(self, output: int, problem: Problem, wanted: Penalty) -> WarmStart | None:
        penalties: list[Penalty] = []
        starts: list[WarmStart] = []
        for penalty, outputs in reversed(self.known):
            if (start := outputs[output]) is None or bool(penalty.l1) != bool(wanted.l1):
                break
            penalties.append(penalty)
            starts.append(start)
        for depth in range(min(len(starts), _L1_DEPTH if wanted.l1 else _DEPTH), 1, -1):
            factors = _lagrange_factors(penalties[:depth], wanted)
            if sum(map(abs, factors)) <= _MAX_AMPLIFICATION:
                states = [start.state for start in starts[:depth]]
                return starts[0]._replace(state=_combine(problem, states, factors))
        return None


def _combine(problem: Problem, states: list[SolverState], factors: list[float]) -> SolverState:
    """The newest state comes first. The average gradient is linear in the table, so it combines."""

    def combine(name: str) -> Any:
        total = factors[0] * getattr(last, name)
        for factor, state in zip(factors[1:], states[1:], strict=True):
            total += factor * getattr(state, name)
        return total

    last = states[0]
    coef, table, grad_avg = combine("coef"), combine("table"), combine("grad_avg")
    assert last.table is not None
    if problem.penalty.l1:
        coef[coef * last.coef <= 0] = 0
    outside = np.flatnonzero(~problem.loss.contains(problem.targets, table))
    if len(outside) > min(len(table) // 10, 10_000):  # a new pass is cheaper than a copy
        grad_avg = None
    elif len(outside):
        change = problem.weights[outside, None] * (last.table[outside] - table[outside])
        grad_avg += problem.matrix.take_rows(outside).transposed_dot(change)
    table[outside] = last.table[outside]
    return SolverState(coef, combine("intercept"), table, grad_avg)


def _lagrange_factors(known: list[Penalty], wanted: Penalty) -> list[float]:
    """Return the weight of each known point, or an infinite one if they share no smooth curve."""
    sizes = [penalty.l1 or penalty.l2 for penalty in (*known, wanted)]
    if min(sizes) == 0:
        return [math.inf]
    if len(set(sizes)) == 1:  # l2 varies beside a fixed l1
        sizes = [penalty.l2 + penalty.l1 for penalty in (*known, wanted)]
    *nodes, x = map(math.log, sizes)
    if len({*nodes, x}) <= len(nodes):
        return [math.inf]
    return [math.prod((x - b) / (a - b) for b in nodes if b != a) for a in nodes]
