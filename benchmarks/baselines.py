"""The main model as people run it without fwjax. None of these shares an equation with the library."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

from .common import RESPONSES, Field

NO_GSL = (
    "The C baseline needs a C compiler and GSL: `apt-get install gcc libgsl-dev` on Debian, Ubuntu and Colab, "
    "`brew install gsl` on macOS, or `conda install gsl`."
)
_HORIZON, _FLOOR = 5e4, float(np.log(1e-6))


class _Community(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int) for name in ("size", "saturates_exponentially")),
        *((name, ctypes.c_double) for name in ("attack", "handling")),
        *((name, ctypes.c_void_p) for name in ("diet_end", "diet", "pace", "share")),
    ]


@functools.cache
def c_library() -> ctypes.CDLL | None:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("paper_method.c"), Path(folder) / "paper_method.so"
        flags = ["-O3", "-march=native", "-shared", "-fPIC", "-lgsl", "-lgslcblas", "-lm"]
        try:
            subprocess.run(["cc", source, "-o", built, *flags], check=True, capture_output=True)
            return ctypes.CDLL(str(built))
        except (OSError, subprocess.CalledProcessError):
            return None


def _unpadded(field: Field) -> Any:
    webs = field.webs
    for k, s in enumerate(webs.species):
        yield webs.adjacency[k, :s, :s], webs.body_mass[k, :s] ** -0.25, field.biomass[k, :s].copy()


def c_and_gsl(field: Field, name: str) -> np.ndarray:
    fates, response = [], RESPONSES[name]
    for links, pace, biomass in _unpadded(field):
        prey = links.sum(1)
        arrays = [
            prey.cumsum().astype(np.intc),
            links.nonzero()[1].astype(np.intc),
            pace,
            1 / np.maximum(prey, 1),
        ]
        web = _Community(
            len(pace), name == "Ivlev", response.attack, response.handling, *(x.ctypes.data for x in arrays)
        )
        fates.append(c_library().classify(ctypes.byref(web), ctypes.c_void_p(biomass.ctypes.data)))
    return np.array(fates)


def _log_rates(xp: Any, name: str, y: Any, diet: Any, pace: Any, supply: Any) -> Any:
    a, h, biomass = RESPONSES[name].attack, RESPONSES[name].handling, xp.exp(y)
    met = diet @ biomass + supply
    per_prey = -xp.expm1(-a * h * met) / (h * met) if name == "Ivlev" else a / (1 + a * h * met)
    return pace * (0.65 * per_prey * met - 0.3 - 0.5 * biomass) - (pace * biomass * per_prey) @ diet


def _constants(links: np.ndarray, pace: np.ndarray) -> tuple:
    return links / np.maximum(links.sum(1, keepdims=True), 1), pace, 500.0 * ~links.any(1)


def _fate(lost: Any, late: np.ndarray) -> int:
    return 0 if lost else 1 if np.ptp(late, axis=0).max() < 0.02 else 2


def scipy_loop(field: Field, name: str) -> np.ndarray:
    def lowest(t: float, y: np.ndarray, *_: Any) -> float:
        return y.min() - _FLOOR

    lowest.terminal = True
    fates, late = [], np.linspace(0.9 * _HORIZON, _HORIZON, 200)
    for links, pace, biomass in _unpadded(field):
        run = solve_ivp(
            lambda t, y, *web: _log_rates(np, name, y, *web),
            (0, _HORIZON), np.log(biomass), "LSODA", late, events=lowest, args=_constants(links, pace),
            rtol=1e-8, atol=1e-4,
        )  # fmt: skip
        fates.append(_fate(run.status == 1, np.transpose(run.y)) if run.success else 4)
    return np.array(fates)


@functools.partial(jax.jit, static_argnums=0)
def _vmapped(name: str, starts: Any, constants: tuple) -> Any:
    def one(y0: Any, web: tuple) -> Any:
        run = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, args: _log_rates(jnp, name, y, *web)),
            diffrax.Tsit5(), 0.0, _HORIZON, 0.01, y0,
            saveat=diffrax.SaveAt(ts=jnp.linspace(0.9 * _HORIZON, _HORIZON, 200)),
            stepsize_controller=diffrax.PIDController(rtol=0, atol=1e-4),
            event=diffrax.Event(lambda t, y, args, **_: y.min() < _FLOOR),
            max_steps=None,
        )  # fmt: skip
        return run.event_mask, run.ys

    return jax.vmap(one)(starts, constants)


def plain_vmap(field: Field, name: str) -> np.ndarray:
    """For webs of one size."""
    constants = [_constants(links, pace) for links, pace, _ in _unpadded(field)]
    with jax.enable_x64(True):
        ends = jax.device_get(_vmapped(name, np.log(field.biomass), tuple(map(np.stack, zip(*constants)))))
    return np.array([_fate(*end) for end in zip(*ends)])
