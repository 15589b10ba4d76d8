"""Simulate thousands of food webs at once with JAX: a batch of webs, a model, a verb."""

from importlib.metadata import PackageNotFoundError as _NotInstalled
from importlib.metadata import version as _version

from . import igp, motifs, plot
from .analysis._assembly import assemble
from .analysis._attractors import Attractors, attractors
from .analysis._calibration import fit_dynamics
from .analysis._comparison import compare
from .analysis._elasticity import elasticity
from .analysis._resilience import Scan, recovery, scan
from .analysis._robustness import Robustness, robustness, single_deletions
from .engine._classify import Classification, classify
from .engine._codes import Fate, Status
from .engine._equilibrium import Equilibrium, equilibrium, jacobian
from .engine._lyapunov import lyapunov
from .engine._rosenbrock import Rosenbrock
from .engine._sensitivity import equilibrium_biomass, sensitivity
from .engine._simulate import simulate
from .engine._simulation import Simulation
from .engine._trajectories import trajectories
from .io._read import from_networkx, from_pandas, read_web, read_webs
from .io._store import load_webs, save_webs
from .io._write import to_networkx, to_pandas, write_web
from .models._allometric import Allometric
from .models._base import Forcing, Model, State, Web
from .models._bioenergetic import Bioenergetic
from .models._fit import fit_response
from .models._lotka_volterra import LotkaVolterra
from .models._parameters import per_species, per_web
from .models._responses import Holling, Ivlev, Response, Tanh
from .models._stress import Polluted, Stressed
from .studies._custom import rebuild, run_sweep
from .sweep._load import load_sweep, summarize_sweep
from .webs._container import Webs
from .webs._generators import cascade_webs, modular_webs, random_masses
from .webs._niche import niche_webs
from .webs._sampling import random_biomass
from .webs._structure import species_structure, structure

try:
    __version__ = _version("fwjax")
except _NotInstalled:
    __version__ = "0+unknown"

__all__ = [
    "Allometric",
    "Attractors",
    "Bioenergetic",
    "Classification",
    "Equilibrium",
    "Fate",
    "Forcing",
    "Holling",
    "Ivlev",
    "LotkaVolterra",
    "Model",
    "Polluted",
    "Response",
    "Robustness",
    "Rosenbrock",
    "Scan",
    "Simulation",
    "State",
    "Status",
    "Stressed",
    "Tanh",
    "Web",
    "Webs",
    "assemble",
    "attractors",
    "cascade_webs",
    "classify",
    "compare",
    "elasticity",
    "equilibrium",
    "equilibrium_biomass",
    "fit_dynamics",
    "fit_response",
    "from_networkx",
    "from_pandas",
    "igp",
    "jacobian",
    "load_sweep",
    "load_webs",
    "lyapunov",
    "modular_webs",
    "motifs",
    "niche_webs",
    "per_species",
    "per_web",
    "plot",
    "random_biomass",
    "random_masses",
    "read_web",
    "read_webs",
    "rebuild",
    "recovery",
    "robustness",
    "run_sweep",
    "save_webs",
    "scan",
    "sensitivity",
    "simulate",
    "single_deletions",
    "species_structure",
    "structure",
    "summarize_sweep",
    "to_networkx",
    "to_pandas",
    "trajectories",
    "write_web",
]
