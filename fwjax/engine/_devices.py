"""Which devices do the work, and how many lanes and slots each gets."""

import os
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

_GPU_LANES = 4096
_CPU_MEMORY = 2**27  # for each worker's table
_UNKNOWN_MEMORY = 2**32


def cores() -> int:
    """The cores that this process may use, or FWJAX_CORES if it is set."""
    wanted = os.environ.get("FWJAX_CORES")
    if wanted is not None:
        if not wanted.isdigit() or int(wanted) < 1:
            raise ValueError(f"FWJAX_CORES must be a whole number of at least 1, not {wanted!r}.")
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers(devices: Sequence[Any] | None = None) -> list[Any]:
    """A device for each worker thread: one thread for each GPU, or for each core of the CPU."""
    if devices is None:
        chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
        devices = jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]
    if not isinstance(devices, Sequence) or not devices or not all(isinstance(d, jax.Device) for d in devices):
        raise TypeError("devices must be a list of JAX devices, such as jax.devices()[:1].")
    if devices[0].platform != "cpu":
        return list(devices)
    return [devices[k % len(devices)] for k in range(max(len(devices), cores()))]


def describe(devices: Sequence[Any]) -> str:
    if devices[0].platform == "cpu":
        return f"CPU, {min(len(devices), cores())} core{'s' * (min(len(devices), cores()) > 1)}"
    return f"{len(devices)} x {devices[0].device_kind}"


def _power_of_two_below(value: float) -> int:
    return 1 << max(0, int(value).bit_length() - 1)


def capacity(device: Any, size: int, times: int, webs: int, lanes: int | None = None) -> tuple[int, int]:
    """The number of lanes, and of rows moved at once, for webs padded to `size`."""
    # Room for a model with a further state for each species: its matrices, a Jacobian and the series.
    slot = 8 * (8 * size**2 + 2 * size * times)
    if lanes is None and device.platform != "cpu":
        memory = (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY)
        # Half of the memory, for four slots and about four slots' worth of working space a lane.
        lanes = min(_GPU_LANES, _power_of_two_below(memory / 2 / (8 * slot)))
        # A small batch takes a small pool, in steps so coarse that few get compiled.
        lanes = min(lanes, 16 ** int(np.ceil(np.log2(max(webs, 2)) / 4)))
    if lanes not in (None, 1):
        return lanes, 2 * lanes
    return 1, min(256, _power_of_two_below(_CPU_MEMORY / 4 / slot))
