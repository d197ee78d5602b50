"""Certified fits on a Dask cluster. They need the dask extra."""

from .._utils.extras import needs_extra

with needs_extra("dask", "jacsketch_sparse.distributed"):
    import dask.array as _array  # noqa: F401
    import distributed as _distributed  # noqa: F401

from ._fit import fit_dask

__all__ = ["fit_dask"]
