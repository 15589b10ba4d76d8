"""`fwjax doctor`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from .._checks import number

if TYPE_CHECKING:
    import jax


def doctor(
    seconds: Annotated[float, typer.Option(help="About how long the CPU's share of the check runs.")] = 8.0,
) -> None:
    """Show the versions and devices, and check each device against the CPU for agreement and speed."""
    from .. import _jax
    from ..engine.compiling._kernels import fusing_works
    from ..engine.pool._devices import working_devices
    from ..verbs._checkup import checkups
    from ._installation import gpu_trouble, versions

    seconds = number("--seconds", seconds)
    print(versions())
    devices, cpu = working_devices(), _jax.host_cpu()
    print(f"Devices: {devices}")
    if trouble := gpu_trouble():
        print(trouble)
    if cpu is None:
        raise ValueError("JAX offers no CPU to check against. Add cpu to JAX_PLATFORMS, or unset it.")
    if not fusing_works(cpu):
        print("This JAX does not compile the CPU's loop into one function, so the CPU is slower than it could be.")

    choices: dict[str, Sequence[jax.Device]] = {str(working_devices([cpu])): [cpu]}
    choices |= {f"{device.device_kind} ({device.id})": [device] for device in devices.accelerators}
    if devices.accelerators:
        choices["all together"] = [*devices.accelerators, cpu]
    print(f"\n{'':<28}{'webs':>8}{'compiling, s':>14}{'webs/s':>10}{'CPU fates':>11}{'series error':>14}", flush=True)
    failed = []
    for each in checkups(choices, seconds):
        figures = f"{each.webs:>8,}{each.compiling_seconds:>14.1f}{each.webs_per_second:>10,.0f}"
        print(f"{each.name:<28}{figures}{each.same_fates:>11.2%}{each.error:>14.1e}", flush=True)
        if not each.passed:
            failed.append(each.name)
    if failed:
        print(
            f"\nWRONG ANSWERS from {', '.join(failed)}. Set JAX_PLATFORMS=cpu if it is a GPU, and report this output."
        )
        raise typer.Exit(1)
    print("\nEvery device gave the right answers.")
