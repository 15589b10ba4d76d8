"""`fwjax doctor`."""

from __future__ import annotations

import os
import platform
import re
import shutil
import subprocess
from collections.abc import Sequence
from importlib import metadata
from typing import TYPE_CHECKING, Annotated

import jax
import typer

from .. import _jax
from .._checks import number

if TYPE_CHECKING:
    import jax

_LIBRARIES = ("fwjax", "jax", "jaxlib", "diffrax", "equinox", "optax", "numpy", "scipy", "pandas")


def _plugins() -> dict[str, str]:
    """The versions of JAX's CUDA plugins, by name."""
    installed = {str(each.metadata["Name"]).replace("_", "-"): each.version for each in metadata.distributions()}
    return {name: version for name, version in installed.items() if re.fullmatch(r"jax-cuda\d+-plugin", name)}


def versions() -> str:
    def version(name: str) -> str:
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            return "unknown"

    libraries = {name: version(name) for name in _LIBRARIES} | _plugins()
    system = f"Python {platform.python_version()} on {platform.system()}, {platform.machine()}"
    return f"{system}\n{', '.join(f'{name} {number}' for name, number in libraries.items())}"


def _nvidia_cards() -> tuple[list[str], str | None]:
    """The cards that NVIDIA's own tool lists, and its complaint if it fails."""
    if not (tool := shutil.which("nvidia-smi")):
        return [], None
    try:
        asked = subprocess.run(
            [tool, "--query-gpu=name", "--format=csv,noheader"], capture_output=True, text=True, timeout=20
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return [], str(error)
    if asked.returncode:
        return [], " ".join((asked.stdout + asked.stderr).split())
    return [line.strip() for line in asked.stdout.splitlines() if line.strip()], None


def _why_not_cuda() -> str:
    plugins, chosen = _plugins(), os.environ.get("JAX_PLATFORMS", "")
    if platform.system() == "Windows":
        return "JAX has no GPU support on Windows itself. Run it under WSL 2."
    if chosen and not {"cuda", "gpu"} & set(chosen.split(",")):
        return f"JAX_PLATFORMS={chosen} leaves it out. Unset that."
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return "CUDA_VISIBLE_DEVICES hides it. Unset that."
    cure = f'Run: pip install "jax[cuda12]=={jax.__version__}"'
    if not plugins:
        return f"JAX's CUDA plugin is not installed. {cure}"
    if metadata.version("jaxlib") not in plugins.values():
        name, version = plugins.popitem()
        return f"{name} is {version} but jaxlib is {metadata.version('jaxlib')}, so the plugin is ignored. {cure}"
    try:
        jax.devices("cuda")
    except RuntimeError as error:
        return f"JAX could not start it: {error}"
    return "JAX can use it, but another device has been made the default."


def gpu_trouble() -> str | None:
    """Why an NVIDIA card that is present goes unused, with the cure."""
    if any(_jax.is_accelerator(device) and _jax.has_float64(device) for device in _jax.default_devices()):
        return None
    cards, complaint = _nvidia_cards()
    if complaint:
        return f"NVIDIA's driver is installed but finds no working card. nvidia-smi says: {complaint}"
    return f"{cards[0]} is present but not used. {_why_not_cuda()}" if cards else None


def doctor(
    seconds: Annotated[float, typer.Option(help="About how long the CPU's share of the check runs.")] = 8.0,
) -> None:
    """Show the versions and devices, and check each device against the CPU for agreement and speed."""
    from .. import _jax
    from ..engine.compiling._kernels import fusing_works
    from ..engine.pool._devices import working_devices
    from ..verbs._checkup import checkups

    pass

    seconds = number("--seconds", seconds)
    print(versions())
    crew, cpu = working_devices(), _jax.host_cpu()
    print(f"Devices: {crew}")
    if trouble := gpu_trouble():
        print(trouble)
    if cpu is None:
        raise ValueError("JAX offers no CPU to check against. Add cpu to JAX_PLATFORMS, or unset it.")
    if not fusing_works(cpu):
        print("This JAX does not compile the CPU's loop into one function, so the CPU is slower than it could be.")

    crews: dict[str, Sequence[jax.Device]] = {str(working_devices([cpu])): [cpu]}
    crews |= {f"{device.device_kind} ({device.id})": [device] for device in crew.accelerators}
    if crew.accelerators:
        crews["all together"] = [*crew.accelerators, cpu]
    print(f"\n{'':<28}{'webs':>8}{'compiling, s':>14}{'webs/s':>10}{'CPU fates':>11}{'series error':>14}", flush=True)
    failed = []
    for each in checkups(crews, seconds):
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
