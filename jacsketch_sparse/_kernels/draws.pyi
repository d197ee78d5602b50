from .._utils.types import Array

def shuffle(rows: Array, seed: int, block: int = 0) -> None: ...
def subsets(pool: Array, out: Array, seed: int) -> None: ...
def importance(
    weights: Array,
    curvature: Array,
    sq_norms: Array,
    extra_norm: float,
    out: Array,
) -> None: ...
def systematic_sample(
    weights: Array,
    scores: Array,
    base: float,
    slope: float,
    visit_remainder: Array,
    out: Array,
) -> int: ...
def alias_table(probabilities: Array) -> tuple[Array, Array]: ...
def choose(keep: Array, alias: Array, out: Array, seed: int) -> None: ...
