"""Three-species motifs: their census, and multiple stressors acting through them."""

from .analysis._motif_models import baseline_parameters, model
from .analysis._stressors import pathways, position_means, species_scores
from .analysis._triads import census, positions, z_scores

__all__ = [
    "baseline_parameters",
    "census",
    "model",
    "pathways",
    "position_means",
    "positions",
    "species_scores",
    "z_scores",
]
