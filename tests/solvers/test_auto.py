"""The guard: whatever the fast stage does, the fit ends at the optimum."""

import numpy as np
import pytest

from jacsketch_sparse._solvers import newton
from jacsketch_sparse._solvers.base import EpochStats
from jacsketch_sparse._solvers.catalyst import Catalyst
from jacsketch_sparse._solvers.point_saga import PointSAGA
from support.data import KINDS, fit_and_check, loss_of, make


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("stage", "penalty"), [(PointSAGA, {"l2": 1e-5}), (Catalyst, {"l1": 1e-3})]
)
def test_a_stage_that_blows_up_is_restarted_with_more_caution(kind, stage, penalty, monkeypatch):
    run_epoch, floors = stage.run_epoch, []

    def sabotaged(self):
        floors.append(self.sampler.min_curvature)
        if len(floors) == 3:
            self.state.table[:] = np.nan
        return run_epoch(self)

    monkeypatch.setattr(stage, "run_epoch", sabotaged)
    fit_and_check(*make(kind), loss=loss_of(kind), **penalty)
    assert floors[0] == 0 < floors[-1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dense", [True, False])
def test_a_stage_that_stalls_hands_over_to_newton(kind, dense, monkeypatch):
    monkeypatch.setattr(PointSAGA, "run_epoch", lambda self: EpochStats(0.0))
    if not dense:
        monkeypatch.setattr(newton, "MAX_DENSE", 0)
    fit_and_check(*make(kind), loss=loss_of(kind), l2=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("l2", [1e-10, 1e-7, 1e-4, 0.1, 100, 1e4])
def test_any_strength_of_penalty(kind, l2):
    fit_and_check(*make(kind), loss=loss_of(kind), l2=l2)
