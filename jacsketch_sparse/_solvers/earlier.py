"""An earlier fit, laid out for data that may have gained rows, columns or classes since."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._objective.problem import Problem
from .._result import FitResult
from .._utils.types import Array


class Earlier:
    """A lane is a row of the coefficients: a class, a label or a target.

    Lane c starts as ``factors[c]`` times the earlier lane ``sources[c]``, which is −1 if it is new.
    """

    def __init__(self, result: Any, n_lanes: int, n_columns: int, classes: Array | None) -> None:
        if not isinstance(result, FitResult):
            raise TypeError(f"warm_start must be an earlier FitResult, not {result!r}.")
        self.result, self.n_columns = result, n_columns
        self.coef = np.asarray(result._dense_rows(), np.float64)
        self.intercept = np.atleast_1d(np.asarray(result.intercept, np.float64))
        before, now = (None if c is None else c.tolist() for c in (result.classes, classes))
        count, d = self.coef.shape
        self.sources, self.factors = np.arange(n_lanes), np.ones(n_lanes)
        if before != now:
            if before is None or now is None or not set(before) <= set(now):
                raise ValueError(f"warm_start has the classes {before}, but y has {now}.")
            position = {label: c for c, label in enumerate(before)}
            self.sources = np.array([position.get(label, -1) for label in now])
            if count == 1:  # one margin becomes two
                share = 0.5 if result.loss == "logistic" else 1.0
                self.factors = np.where(self.sources == 0, -share, share)
                self.sources = np.minimum(self.sources, 0)
        fits = len(self.sources) == n_lanes and self.sources.max() + 1 == count
        if not fits or d > n_columns or self.intercept.shape != (count,):
            raise ValueError(
                f"warm_start has {count} outputs and {d} columns, "
                f"but this fit has {n_lanes} and {n_columns}."
            )
        if not (np.isfinite(self.coef).all() and np.isfinite(self.intercept).all()):
            raise ValueError("warm_start contains NaN or infinity.")
        self.is_smaller = before != now or d < n_columns

    def model(self, lanes: Array, constant: Array) -> tuple[Array, Array]:
        """Return the coefficients and intercept. A new class gets its entry of ``constant``."""
        sources = self.sources[lanes]
        factors, known = self.factors[lanes] * (sources >= 0), sources >= 0
        if self.is_smaller:
            coef = np.zeros((self.n_columns, len(lanes)))
            coef[: self.coef.shape[1]] = self.coef[sources].T * factors
        else:
            coef = (self.coef if len(lanes) == len(self.coef) else self.coef[lanes]).T
        intercept = self.intercept[sources] * factors
        shift = (intercept - constant)[known].mean() if known.any() else 0.0
        return coef, np.where(known, intercept, constant + shift)

    def table(self, lanes: Array, problem: Problem) -> Array | None:
        """Return the table, with zeros for the new, if the first rows have the same targets."""
        assert self.result._tables is not None
        per_output, sources = self.result._tables.per_output, self.sources[lanes]
        coupled = problem.loss.is_coupled
        if len(per_output) != (1 if coupled else len(self.coef)):
            return None
        table, targets = per_output[0 if coupled else sources[0]]
        if table is None or targets is None or len(table) > len(problem.targets):
            return None
        signs, now = np.sign(self.factors[lanes]), problem.targets[: len(table)]
        if coupled:
            codes = now.astype(np.intp)
            now = (sources if len(self.coef) > 1 else signs * (sources >= 0))[codes]
        elif problem.loss.classifies:
            now = now * signs[0]
        else:  # their mean, which was subtracted, moves as rows come
            now = now - (now[0] - targets[0])
        close = np.abs(now - targets).max() <= 1e-9 * np.abs(targets).max()
        if not close or table.shape[1] != (len(self.coef) if coupled else 1):
            return None
        grown = np.zeros((len(problem.targets), len(lanes)))
        grown[: len(table)] = (table[:, sources] if coupled else table) * (signs * (sources >= 0))
        return grown
