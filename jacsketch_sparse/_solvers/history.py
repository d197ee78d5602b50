"""The records of ``FitResult.history``, one for each epoch."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol

from .._objective.duality import Certificate
from .._utils.types import Record


class _Recorded(Protocol):
    history: list[Record]
    certificate: Certificate


def make_record(epoch: int, seconds: float, seen: Certificate | None, estimate: float) -> Record:
    objective, gap = (math.nan, math.nan) if seen is None else (seen.objective, seen.gap)
    return {
        "epoch": epoch,
        "seconds": seconds,
        "objective": objective,
        "gap": gap,
        "estimate": estimate,
    }


def add_records(epoch: int, outputs: Sequence[_Recorded]) -> Record:
    """Add up the outputs at an epoch. One that has finished by then counts with its last record."""
    records = [
        output.history[min(epoch, len(output.history)) - 1]
        if output.history
        else make_record(0, 0.0, output.certificate, 0.0)
        for output in outputs
    ]
    ways: dict[str, Callable[[list[float]], float]] = {
        "seconds": max,
        "objective": math.fsum,
        "gap": math.fsum,
        "estimate": max,
    }
    return {"epoch": epoch} | {key: way([r[key] for r in records]) for key, way in ways.items()}
