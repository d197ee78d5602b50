"""Newton's direction under an L1 penalty."""

from __future__ import annotations

import numpy as np

from ..._data.columns import ColumnCopy
from ..._kernels.descent import Hessian, add_columns, extrapolate
from ..._kernels.draws import shuffle
from ..._objective.penalty import soft_threshold
from ..._objective.problem import CALL_WORK, Problem
from ..._utils.sums import dot
from ..._utils.types import Array
from .model import InnerSolver, Model

_NEWCOMERS = 400  # coefficients that may join the working set, beside as many as are nonzero
_NEGLIGIBLE = 1e-3  # of the mean curvature: a flatter row counts in the Hessian's diagonal alone
_MAX_SWEEPS = 200


class CoordinateDescent(InnerSolver):
    """Minimises Newton's model over a working set, in random order and with restarted momentum.

    The set is the nonzero coefficients and those most eager to join them, as in Bertrand et al.
    (2022).
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.copy, n = ColumnCopy(problem.matrix, problem.weights), len(problem.weights)
        self.sizes = np.sqrt(np.append(problem.matrix.column_squares(problem.weights), 1) + 1e-300)
        self.typical_values = self.sizes * np.sqrt(n / np.append(self.copy.counts + 1, n))

    def begin(self, model: Model, forcing: float, gap: float) -> float:
        problem, (l2, l1, _), (n, width) = (
            self.problem,
            self.problem.penalty,
            model.derivatives.shape,
        )
        self.chosen, work = self._choose(model)
        self.columns, self.lanes = columns, _ = np.divmod(self.chosen, width)
        n_cells = self._build_hessian(model.derivatives)
        self.total += model.intercept_ridge
        squares, outside, linear = self.hessian.sums

        self.start, slopes = model.x.ravel()[self.chosen], model.gradient.ravel()[self.chosen]
        self.imbalance, penalised = model.gradient[-1, 0], columns < len(model.x) - 1
        thresholds, centres = l1 * penalised, linear * (problem.fit_intercept / self.total)
        # Far from a coefficient's optimum its rows may be flat, yet steep on the way there.
        signed = slopes + thresholds * np.sign(self.start)
        steepness = np.abs(np.where(self.start, signed, soft_threshold(slopes, thresholds)))
        extra = model.damping * steepness * self.typical_values[columns]
        extra += l2 * penalised + 1e-14 * squares + 1e-200
        diagonal = np.maximum(squares - centres * linear, 0) + extra
        slopes = slopes - centres * self.imbalance - (outside + extra) * self.start
        self.model = np.column_stack([slopes, outside + extra, diagonal, thresholds, centres])

        self.forcing, self.shape, count = forcing, model.x.shape, len(columns)
        self.state = np.concatenate([self.start, np.zeros(n_cells + (n if width > 1 else 1))])
        self.previous, self.order = self.state.copy(), np.arange(count)
        self.x, self.residual, self.shared = np.split(self.state, [count, count + n_cells])
        self.streak = self.iterations = 0
        entries = float((self.copy.stops[columns] - self.copy.starts[columns]).sum())
        return work + entries + 4 * n * width + 2 * model.x.size + 5 * CALL_WORK

    def iterate(self) -> float:
        extrapolate(self.state, self.previous, self.streak / (self.streak + 3))
        extrapolated = self.x.copy()
        shuffle(self.order, int(self.rng.bit_generator.random_raw()))
        arrays = self.x, self.residual, self.shared
        fall, entries = self.hessian.sweep(self.order, self.model, self.total, *arrays)
        velocity = self.x - self.previous[: len(self.x)]
        uphill = dot((extrapolated - self.x) * self.model[:, 2], velocity) > 0
        self.streak, self.iterations = 0 if uphill else self.streak + 1, self.iterations + 1
        if self.iterations == 1:
            self.goal = self.forcing * fall
        self.done = not fall > self.goal or self.iterations == _MAX_SWEEPS
        return (entries + len(self.state)) / 3 + CALL_WORK / 2

    def finish(self) -> tuple[Array, Array]:
        direction = np.zeros(self.shape)
        change = np.zeros((self.shape[1], len(self.problem.weights)))
        direction.ravel()[self.chosen] = moves = self.x - self.start
        add_columns(*self.copy.arrays(self.columns), self.lanes, moves, change)
        if self.problem.fit_intercept and len(change) == 1:
            direction[-1] = -(self.imbalance + self.shared[0]) / self.total
            change += direction[-1]
        del self.hessian
        return direction, np.ascontiguousarray(change.T)  # or the table would take its order

    def _choose(self, model: Model) -> tuple[Array, float]:
        """Return the working set, as positions in ``x``, and the work of copying its columns."""
        problem, width, coef = self.problem, model.x.shape[1], model.x[:-1].ravel()
        pressure = np.abs(model.gradient[:-1].ravel()) / problem.penalty.l1
        active, eager = np.flatnonzero(coef != 0), np.flatnonzero(pressure > 0.8)
        eager = eager[coef[eager] == 0]
        eager = eager[np.argsort(-pressure[eager])]
        violators = int(np.count_nonzero(pressure[eager] > 0.99))
        # Once most violators are mild, none of them will stir up the rest.
        mild = violators and pressure[eager[violators // 2]] < 1.01
        count = violators if mild else min(violators, len(active) + _NEWCOMERS)
        chosen, work = np.concatenate([active, eager[:count]]), 0.0
        if not self.copy.holds(chosen // width):  # take the likely next ones in the same pass
            self.copy.add(np.concatenate([active, eager[: 4 * (count + _NEWCOMERS)]]) // width)
            work = problem.pass_work / width**0.7
        if problem.fit_intercept and width > 1:
            chosen = np.append(chosen, np.arange(len(coef), model.x.size))
        return chosen[np.argsort(chosen % width, kind="stable")], work

    def _build_hessian(self, derivatives: Array) -> int:
        """Return the number of cells: the rows, or pairs of row and class, that have curvature."""
        problem, (n, width) = self.problem, derivatives.shape
        curvature = problem.loss.curvatures(problem.targets, derivatives)
        curvature *= problem.weights[:, None]
        totals = np.einsum("ik->k", curvature)
        kept = np.flatnonzero(curvature > _NEGLIGIBLE / n * totals)
        rows, classes = np.divmod(kept, width) if width > 1 else (kept, 0)
        cells = np.full((width, n), -1, np.int32)
        cells[classes, rows] = np.arange(len(kept), dtype=np.int32)
        roots, shares = np.sqrt(curvature.ravel()[kept]), None
        if width > 1:
            shares = np.sqrt(derivatives[rows, classes] + (problem.targets[rows] == classes))
            roots = np.sqrt(problem.weights[rows]) * shares
        self.total, sizes = totals[0] + 1e-300, self.sizes[self.columns]
        per_cell = cells, curvature.T.astype(np.float32, "C"), roots, shares
        self.hessian = Hessian(*self.copy.arrays(self.columns), self.lanes, sizes, *per_cell)
        return len(kept)
