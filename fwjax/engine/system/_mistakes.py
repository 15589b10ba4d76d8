"""Saying in plain words what is wrong with a line of a user's model."""

import contextlib
import os
import traceback
from collections.abc import Iterator
from pathlib import Path

import jax

_LIBRARIES = ("fwjax", "jax", "jaxlib", "equinox", "numpy", "scipy", "contextlib", "math")
_SHAPES = ("shape", "dimension", "values to unpack", "broadcast")


class ModelError(TypeError, ValueError):
    """It is both, as the errors that it stands for may be either."""


def _cure(error: Exception) -> str | None:
    said = str(error).split("\n")[0]
    if isinstance(error, jax.errors.TracerArrayConversionError):
        return (
            "NumPy cannot work on the values in a model. Use jax.numpy: `import jax.numpy as jnp`, then jnp.log(...)."
        )
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return (
            "Python's if, and, or, min and max cannot look at t, biomass or a parameter. Use "
            "jnp.where(condition, a, b) or jnp.maximum; for a parameter that changes at set times, use over_time."
        )
    if isinstance(error, jax.errors.NonConcreteBooleanIndexError):
        return "A mask cannot pick entries in a model. Keep them all, and use jnp.where(mask, values, 0)."
    if isinstance(error, jax.errors.ConcretizationTypeError | jax.errors.TracerIntegerConversionError):
        return (
            "This needs a Python number, but the values in a model are arrays. Use jax.numpy in place of math, "
            "float or int; mark a field that is a count or an index with equinox.field(static=True)."
        )
    if "immutable" in said:
        return "A JAX array cannot be changed in place. Write x = x.at[i].set(value)."
    if any(word in said for word in _SHAPES):
        return (
            f"The shapes do not fit ({said}). biomass has one entry for each species, and is padded where webs differ "
            "in size. Give arrays as parameters, by per_species or per_link, and they are padded with it."
        )
    return None


def _users_line(error: Exception) -> str | None:
    frames = [
        (frame, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES
    ]
    if not frames:
        return None
    [place] = traceback.StackSummary.extract(iter(frames[-1:]))
    code = f": `{place.line}`" if place.line else ""
    return f"{Path(place.filename).name}, line {place.lineno}, in {place.name}{code}"


@contextlib.contextmanager
def running_a_model() -> Iterator[None]:
    """Around every call of a model's methods. FWJAX_DEBUG keeps the original error in the traceback."""
    try:
        with jax.default_matmul_precision("highest"):  # float32 products are TF32 by default on a GPU
            yield
    except ModelError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        cure, line = _cure(error), _users_line(error)
        if not cure or not line:
            raise
        raise ModelError(f"{line}. {cure}") from error if os.environ.get("FWJAX_DEBUG") else None
