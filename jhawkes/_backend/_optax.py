"""optax, imported on first use. A run that finds all its programs in the store never needs it."""

import importlib
from typing import TYPE_CHECKING, Any


class _OnFirstUse:
    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("optax"), name)


if TYPE_CHECKING:
    import optax as optax
else:
    optax = _OnFirstUse()
