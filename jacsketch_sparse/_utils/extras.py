"""Imports of optional dependencies."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs_extra(extra: str, feature: str) -> Iterator[None]:
    """Turn a failed import in the block into an error that names the extra."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{feature} needs the {extra!r} extra ({error}). "
            f'Install it with: pip install "jacsketch-sparse[{extra}]"'
        ) from error
