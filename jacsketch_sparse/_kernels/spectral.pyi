from .._utils.types import Array

def bound_eigenvalues(
    data: Array,
    indices: Array,
    indptr: Array,
    n_columns: int,
    factors: Array,
    extra: float,
    members: Array,
    bounds: Array,
    iterations: int,
) -> Array: ...
