"""What is learnt of a kernel by tracing it, and the usual mistakes in a user's."""

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from jhawkes._backend._stale import forget_if_changed
from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import depends_on, is_traced
from jhawkes.models._parameters import Parameter, parameters
from jhawkes.models.kernels._evaluation import Kernel
from jhawkes.models.kernels._mixture import Mixture, MixtureShape, with_three_axes


def check_shapes(kernel: Kernel) -> None:
    for entry in parameters(kernel):
        if np.ndim(entry.value) not in (entry.axes, entry.axes + 2):
            raise InputError(_ambiguous_shape(entry))
    shapes = {entry.name: entry.type_shape for entry in parameters(kernel)}
    try:
        full = kernel._type_shape
    except ValueError:
        full = None
    amplitudes = [e.type_shape for e in parameters(kernel) if e.constraint == "amplitude"]
    if full is None or any(shape != full for shape in amplitudes):
        raise InputError(
            f"{type(kernel).__name__}: the shapes {shapes} do not match. For D types the "
            "amplitude is (D, D), and the rest a scalar, (D, 1), (1, D) or (D, D)."
        )


@functools.lru_cache(maxsize=256)
def mixture_shape(
    structure: PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]
) -> MixtureShape | None:
    def mixture(horizon: Array, kernel: Kernel) -> Mixture | None:
        found = kernel.mixture(horizon) if _has_own_mixture(type(kernel)) else None
        if not (found is None or (isinstance(found, tuple) and len(found) == 2)):
            raise InputError(
                f"{type(kernel).__name__}.mixture: it must return jh.Mixture(jumps, decays) or "
                "None. If the method means something else, rename it."
            )
        return found and with_three_axes(found)

    arguments = jax.ShapeDtypeStruct((), float_type()), jax.tree.unflatten(structure, shapes)
    if (found := jax.eval_shape(mixture, *arguments)) is None:
        return None
    return MixtureShape(found.jumps.shape, found.decays.shape, not depends_on(mixture, *arguments))


def trace_formulas(kernel: Kernel) -> None:
    """Of a user's kernel: to notice that they have changed, or to name what is wrong with them."""

    def formulas(kernel: Kernel, lag: Array) -> tuple[Any, ...]:
        check_methods(kernel)
        integral = None if kernel._integral_is_numerical else kernel.integral(lag)
        return kernel(lag), integral, kernel.support, kernel._mixture(lag)

    if not forget_if_changed(jax.tree.structure(kernel), formulas, kernel, np.zeros(())):
        jax.eval_shape(check_methods, kernel)


def check_methods(kernel: Kernel) -> None:
    """Name the usual mistakes in a user's class, whose parameters are being traced."""
    for term in kernel._summands:
        name = type(term).__name__
        if callable(term.support) or (is_traced(term.support) and term._has_users_code):
            raise InputError(
                f"{name}.support: it is a method, or depends on a parameter. Make it a property "
                "that gives a fixed number, at least as large as any that a fit may need."
            )
        shape, types = np.shape(term(jnp.ones(()))), term._type_shape
        if math.prod(shape) > math.prod(types):
            raise InputError(
                f"{name}.__call__: it gives shape {shape} for one lag, but the parameters have "
                f"{types}. Give one number, or for D types make a parameter (D, D)."
            )


def _has_own_mixture(kind: Any) -> bool:
    """A parent's is that of the parent's formula."""
    endless = [vars(base)["support"] for base in kind.__mro__ if "support" in vars(base)][-1]
    children = itertools.takewhile(lambda base: "mixture" not in vars(base), kind.__mro__)
    changed = any(
        "__call__" in vars(child) or vars(child).get("support", endless) is not endless
        for child in children
    )
    return not changed and "mixture" not in kind.__dataclass_fields__


def _ambiguous_shape(entry: Parameter) -> str:
    shape = np.shape(entry.value)
    if entry.axes:
        return f"{entry.name}: got shape {shape}. Give (K,) for one type, or (D, D, K) for D types."
    if len(shape) == 1 and entry.constraint != "amplitude":
        return (
            f"{entry.name}: shape {shape} is ambiguous. Give a scalar (shared), ({shape[0]}, 1) "
            f"(per target), (1, {shape[0]}) (per source) or ({shape[0]}, {shape[0]}) (per pair). "
            "In a kernel of your own, an axis that is not over types needs jh.parameter(axes=1)."
        )
    return f"{entry.name}: got shape {shape}. Give a scalar, or a matrix [target, source]."
