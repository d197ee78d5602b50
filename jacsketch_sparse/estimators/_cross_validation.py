"""Choose C and l1_ratio by cross-validation."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.model_selection import check_cv

from .._data.outputs import ClassRules
from .._data.targets import as_target_array
from .._data.weights import check_sample_weight
from .._objective.penalty import Penalty
from .._path import walk
from .._result import FitResult
from .._solve import solve
from .._solvers.options import SolverOptions
from .._utils.arguments import check_count, check_flag
from .._utils.progress import counter
from .._utils.threads import thread_map
from .._utils.types import Array
from ._base import ConvergenceWarning, PenaltyName, all_or_nothing, elastic_net, inverse_of
from ._classifier import LinearClassifier
from ._scoring import for_rows, make_router, make_scorer, route, with_labels


class _Rows(NamedTuple):
    X: Any
    y: Any
    weights: Array

    def take(self, rows: Array) -> _Rows:
        return _Rows(self.X[rows], self.y[rows], self.weights[rows])

    def take_with_every_class(self, rows: Array, classes: Array) -> _Rows:
        """Add a row without weight for each class that these lack, so that the model has it."""
        if self.y.ndim == 2:
            return self.take(rows)
        rows = np.arange(len(self.y))[rows]
        spare = [np.argmax(self.y == label) for label in np.setdiff1d(classes, self.y[rows])]
        taken = self.take(np.append(rows, spare).astype(np.intp))
        taken.weights[len(rows) :] = 0
        return taken


class JacSketchClassifierCV(PenaltyName, LinearClassifier):
    """A replacement for ``LogisticRegressionCV``. Each fold walks a warm-started path.

    Parameters
    ----------
    Cs : int or sequence of float
        An integer is that many values, spaced geometrically from 1e-4 to 1e4.
    l1_ratios : sequence of float
    cv, scoring, refit
        As in ``LogisticRegressionCV``. The scorer gets the held-out rows' ``sample_weight``.
    n_jobs : int, optional
        Threads, over which the folds are spread. The result does not depend on it.

    The other parameters are those of ``JacSketchClassifier``.

    Attributes
    ----------
    C_, l1_ratio_ : float
        Those of the best mean score, and the first in the grid if there is a tie. With
        ``refit=False``, the means of each fold's best, as are the coefficients.
    Cs_, l1_ratios_ : array
    scores_, n_iter_ : array of shape (folds, l1_ratios, Cs)
    coefs_paths_ : array of shape (folds, l1_ratios, Cs, outputs, features + fit_intercept)

    The other attributes are those of ``JacSketchClassifier``. With ``refit=False`` the model solves
    no single problem, so ``objective_`` and ``gap_`` are NaN.

    Examples
    --------
    >>> X, y = [[1.0], [2.0], [-1.0], [-2.0]], [1, 1, 0, 0]
    >>> JacSketchClassifierCV(Cs=[0.1, 10], cv=2, scoring="neg_log_loss").fit(X, y).C_
    10.0
    """

    def __init__(
        self,
        *,
        Cs: Any = 10,
        l1_ratios: Any = (0.0,),
        cv: Any = None,
        scoring: Any = None,
        refit: bool = True,
        loss: str = "logistic",
        class_weight: Any = None,
        fit_intercept: bool = True,
        tol: float = 1e-6,
        max_iter: int = 1000,
        solver: str = "auto",
        method: str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.Cs = Cs
        self.l1_ratios = l1_ratios
        self.cv = cv
        self.scoring = scoring
        self.refit = refit
        self.loss = loss
        self.class_weight = class_weight
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.solver = solver
        self.method = method
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @all_or_nothing
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, **params: Any
    ) -> JacSketchClassifierCV:
        """Score the grid, then fit on all rows. ``params`` is metadata for routing."""
        options, refit = self._options(), check_flag("refit", self.refit)
        Cs, l1_ratios = self._grid()
        grid = [[elastic_net(options, inverse_of("Cs", C), r) for C in Cs] for r in l1_ratios]
        for_splitter, for_scorer = route(self, "fit", sample_weight, params)
        y = self._check_labels(y)
        dataset = self._dataset(self._check_features(X, reset=True), y, sample_weight, options)
        (n, d), outputs = dataset.matrix.shape, dataset.outputs
        y = as_target_array(y, n)
        y = y.toarray() if sparse.issparse(y) else y
        X = sparse.csr_array(dataset.matrix.arrays, (n, d))
        rows = _Rows(X, y, check_sample_weight(sample_weight, n))
        folds = list(check_cv(self.cv, y, classifier=True).split(X, y, **for_splitter))
        if not folds:
            raise ValueError("cv yields no folds.")

        assert outputs.classes is not None
        self.classes_ = outputs.classes
        self.Cs_, self.l1_ratios_ = np.array(Cs, float), np.array(l1_ratios, float)
        shape = len(folds), len(l1_ratios), len(Cs)
        lanes = outputs.count * outputs.loss.width
        self.scores_, self.n_iter_ = np.empty(shape), np.empty(shape, np.int32)
        self.coefs_paths_ = np.zeros((*shape, lanes, d + dataset.fit_intercept))
        config = get_config()  # scikit-learn keeps it per thread

        with counter(math.prod(shape), "fit", options.progress) as tick:

            def run_fold(fold: int) -> FitResult:
                train, test = folds[fold]
                score = self._scorer_on(rows.take(test), for_rows(for_scorer, test, n))
                with config_context(**config):
                    training = rows.take_with_every_class(train, self.classes_)
                    return self._walk_fold(fold, training, grid, options, score, tick)

            example = thread_map(run_fold, range(len(folds)), options.n_jobs)[0]

        scored = ~np.isnan(self.scores_).all(axis=(1, 2))  # a fold may lack what the metric needs
        if not scored.any():
            raise ValueError("Every score is NaN. The folds may lack a class that scoring needs.")
        if refit:
            ratio, C = _first_best(self.scores_[scored].mean(axis=0))
            self.C_, self.l1_ratio_ = float(Cs[C]), float(l1_ratios[ratio])
            quiet = replace(options, progress=False)
            result = solve(dataset, grid[ratio][C], quiet, None, ConvergenceWarning)[0]
        else:
            result = self._average_folds(example, np.flatnonzero(scored))
        result.feature_names = getattr(self, "feature_names_in_", None)
        self._adopt(self._record(result))
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> float:
        """Return the score that ``scoring`` names."""
        for_scorer = route(self, "score", sample_weight, params)[1]
        return float(make_scorer(self.scoring)(self, X, y, **for_scorer))

    def get_metadata_routing(self) -> Any:
        """Return the router that sends metadata to the splitter and the scorer."""
        return make_router(self)

    def _grid(self) -> tuple[list[Any], list[Any]]:
        Cs = self.Cs
        if isinstance(Cs, Integral):
            Cs = np.logspace(-4, 4, check_count("Cs", Cs))
        l1_ratios = (0.0,) if self.l1_ratios is None else self.l1_ratios
        for name, values in (("Cs", Cs), ("l1_ratios", l1_ratios)):
            if np.ndim(values) != 1 or not len(values):
                raise ValueError(f"{name} must be a sequence of one or more numbers.")
        return list(Cs), list(l1_ratios)

    def _scorer_on(self, test: _Rows, params: dict[str, Any]) -> Callable[[FitResult], float]:
        scorer, model = make_scorer(self.scoring), copy.copy(self)
        if test.y.ndim == 1:
            scorer = with_labels(scorer, self.classes_)
        model.n_jobs = None
        model.__dict__.pop("feature_names_in_", None)  # the folds have no names

        def score(result: FitResult) -> float:
            model._adopt(model._record(result))
            return float(scorer(model, test.X, test.y, **params))

        return score

    def _walk_fold(
        self,
        fold: int,
        train: _Rows,
        grid: list[list[Penalty]],
        options: SolverOptions,
        score: Callable[[FitResult], float],
        tick: Callable[[], None],
    ) -> FitResult:
        options = replace(options, n_jobs=1)
        dataset = self._dataset(*train, options, ClassRules(classes=self.classes_))
        for ratio, penalties in enumerate(grid):
            for C, result in walk(dataset, penalties, options, None, ConvergenceWarning):
                self.scores_[fold, ratio, C] = score(result)
                self.n_iter_[fold, ratio, C] = result.n_epochs
                self._store(result, self.coefs_paths_[fold, ratio, C], dataset.outputs.present)
                tick()
        return result

    def _store(self, result: FitResult, out: Array, present: Array | None) -> None:
        """A class that is absent from a fold keeps zeros."""
        coef, lanes = np.atleast_2d(result.coef), slice(None) if present is None else present
        out[lanes, : coef.shape[1]] = coef[lanes]
        out[lanes, coef.shape[1] :] = np.c_[result.intercept][lanes]

    def _average_folds(self, example: FitResult, folds: Array) -> FitResult:
        ratios, Cs = np.transpose([_first_best(scores) for scores in self.scores_[folds]])
        self.C_, self.l1_ratio_ = float(self.Cs_[Cs].mean()), float(self.l1_ratios_[ratios].mean())
        mean = self.coefs_paths_[folds, ratios, Cs].mean(axis=0)
        coef, intercept = mean[:, : self.n_features_in_], mean[:, -1] * self.fit_intercept
        return replace(
            example,
            coef=coef[0] if len(coef) == 1 else coef,
            intercept=float(intercept[0]) if len(coef) == 1 else intercept,
            classes=self.classes_,
            objective=math.nan,
            gap=math.nan,
            converged=False,
            n_epochs=0,
            history=[],
        )


def _first_best(scores: Array) -> tuple[int, int]:
    """Scores that differ by rounding alone are a tie. NaN never wins."""
    scores = np.where(np.isnan(scores), -np.inf, scores)
    best = np.isclose(scores, scores.max(), rtol=1e-12, atol=0)
    return divmod(int(best.argmax()), scores.shape[1])
