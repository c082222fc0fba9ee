"""Turns on JAX's 64-bit mode when imported, unless the user has chosen."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)
