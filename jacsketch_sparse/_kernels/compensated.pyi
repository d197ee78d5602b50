from .._utils.types import Array
from .csr import Csr

def dot(a: Array, b: Array) -> float: ...
def column_sums(terms: Array) -> tuple[Array, float]: ...
def multiply(
    matrix: Csr,
    weights: Array,
    coef: Array,
    intercept: Array,
    factors: Array,
) -> tuple[Array, Array, float, Array, Array]: ...
