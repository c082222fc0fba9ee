"""Names for the annotations that recur."""

from typing import Any, TypeAlias

from jaxtyping import Array, Bool, Float, Int, Key

Scalar: TypeAlias = Float[Array, ""]
Count: TypeAlias = Int[Array, ""]
Flag: TypeAlias = Bool[Array, ""]
RandomKey: TypeAlias = Key[Array, ""]

# What users pass as numbers: a number, nested lists, or any kind of array. It is checked when read.
Numbers: TypeAlias = Any
# What users get back: a Python number or a NumPy array, or under a transformation a JAX array.
Plain: TypeAlias = Any
