"""A user's module, which workers import for themselves, with a value that the tests change."""

import jax
import numpy as np

scale = 1.0


def set_scale(value):
    global scale
    scale = value


def scaled(key):
    return scale * jax.random.uniform(key)


def rarely_different(key):
    return jax.random.uniform(key) < scale * 1e-9


def scaled_on_the_host(key):
    x = jax.random.uniform(key)
    return jax.pure_callback(lambda x: np.asarray(x) * scale, x, x, vmap_method="expand_dims")
