"""Pickling a study's function for other processes."""

import io
import pickle
from typing import Any

import cloudpickle  # unlike pickle, it takes lambdas and closures
import jax

from jhawkes._util._errors import InputError
from jhawkes.studies._unjitted import is_jit


def pickled(function: Any, key: jax.Array) -> tuple[bytes, bool]:
    """The bytes for `unpickled`, and whether an array in them was placed on chosen devices."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    try:
        pickler.dump((function, jax.random.key_data(key), str(jax.random.key_impl(key))))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"replicate: it cannot be sent to the executor's workers ({error}). Let it refer only "
            "to models, arrays and functions."
        ) from error
    return file.getvalue(), pickler.placed


def unpickled(packed: bytes) -> tuple[Any, jax.Array]:
    function, key_data, kind = pickle.loads(packed)
    return function, jax.random.wrap_key_data(key_data, impl=kind)


class _Pickler(cloudpickle.Pickler):
    placed = False

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, jax.Array):
            self.placed |= value.committed
            if value.dtype != jax.dtypes.canonicalize_dtype(value.dtype, allow_extended_dtype=True):
                return _with_64_bits, (pickle.dumps(value),)
        if is_jit(value):
            # Without `__wrapped__`, which JAX does not pickle, a worker would miss the flags.
            create, arguments, state = value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)[:3]
            return create, arguments, (state, value.__wrapped__), None, None, _restore_jit
        return super().reducer_override(value)


def _with_64_bits(packed: bytes) -> jax.Array:
    """An array that was made before 32-bit mode began is not rounded for the caller either."""
    with jax.enable_x64(True):
        return pickle.loads(packed)


def _restore_jit(jitted: Any, state: tuple[Any, Any]) -> None:
    jitted.__setstate__(state[0])
    jitted.__wrapped__ = state[1]
