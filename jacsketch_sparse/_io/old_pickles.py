"""A pickle names the module of each class. These have moved since a release."""

import sys
from importlib import import_module

_MOVED = {"_general.algorithm": "_jacsketch.algorithm", "_general.draw": "_sketching.draw"}


def register_old_names() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"jacsketch_sparse.{old}"] = import_module(f"jacsketch_sparse.{new}")
