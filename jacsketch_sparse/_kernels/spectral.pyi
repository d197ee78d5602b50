from .._utils.types import Array
from .csr import Csr

def bound_eigenvalues(
    matrix: Csr,
    factors: Array,
    extra: float,
    members: Array,
    bounds: Array,
    iterations: int,
) -> Array: ...
