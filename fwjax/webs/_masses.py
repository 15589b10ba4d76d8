"""Body masses: checking those that are given, and filling in those that are not."""

import numpy as np

from ._padding import require
from ._paths import Adjacency, Flags, Values, producers, trophic_levels

MASS_RATIO = 100.0
GRAMS = {"pg": 1e-12, "ng": 1e-9, "ug": 1e-6, "µg": 1e-6, "μg": 1e-6, "mg": 1e-3, "g": 1.0, "grams": 1.0, "kg": 1e3}
_HIGHEST_LEVEL = 50  # a loop with one thin link to the outside can have any level; the cap keeps masses finite


def mass_from_level(adjacency: Adjacency, mask: Flags, ratio: float = MASS_RATIO) -> Values:
    """ratio^(prey-averaged level - 1). A consumer cut off from all producers counts as level 2."""
    level = np.nan_to_num(trophic_levels(adjacency, producers(adjacency, mask)).prey_averaged, nan=2.0)
    return np.where(mask, ratio ** (np.minimum(level, _HIGHEST_LEVEL) - 1), 1.0)


def checked_mass(mass: Values) -> Values:
    require("body_mass", mass, np.isfinite(mass) & (mass > 0), "Masses must be finite and positive.")
    return mass
