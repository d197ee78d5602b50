from .._utils.types import Array

def dot(a: Array, b: Array) -> float: ...
def column_sums(terms: Array) -> tuple[Array, float]: ...
def multiply(
    data: Array,
    indices: Array,
    indptr: Array,
    weights: Array,
    coef: Array,
    intercept: Array,
    factors: Array,
) -> tuple[Array, Array, float, Array, Array]: ...
