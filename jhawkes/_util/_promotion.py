"""Working under JAX's strict rank and dtype promotion, and with whole products in 32 bits.

The library's formulas broadcast, and mix counts with floats, as NumPy does. So each way into it
restores the usual rules until it returns. The caller's own code keeps the strict ones.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)


def usual_promotion(function: Function) -> Function:
    """For a public function, and for a rule that JAX calls later, such as a custom derivative."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        with (
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.default_matmul_precision(_product_precision()),
        ):
            return function(*arguments, **options)

    return cast(Function, call)


def _product_precision() -> str | None:
    """Unless told otherwise, a GPU keeps only three digits of a 32-bit product's factors."""
    return jax.default_matmul_precision.value or (None if jax.enable_x64.value else "highest")


def usual_promotion_in_methods(kind: Class) -> Class:
    """`usual_promotion` for the public methods and properties that a class itself defines."""
    for name, member in list(vars(kind).items()):
        if name.startswith("_") and name != "__call__":
            continue
        if isinstance(member, property) and member.fget is not None:
            setattr(kind, name, property(usual_promotion(member.fget)))
        elif isinstance(member, classmethod):
            setattr(kind, name, classmethod(usual_promotion(member.__func__)))
        elif inspect.isfunction(member):
            setattr(kind, name, usual_promotion(member))
    return kind
