"""Cascade webs, modular webs, webs structured by body size, and random body masses."""

import numpy as np
from jaxtyping import Float

from .._checks import number, whole
from ._container import Webs, check_webs
from ._diets import Weights
from ._padding import check_size
from ._paths import Adjacency
from ._sampling import Stream, check_request, check_seed, near_connectance, sample, uniform

BEST_RATIO = 100.0  # of a consumer's mass to its prey's
_LEAST_SUCCESS = 0.01
_PLANT_ORDERS, _ANIMAL_ORDERS = (0, 6), (2, 12)
_MOST_DRAWS = 100_000


def _coin_flips(
    n: int, chance: Float[np.ndarray, "species species"], connectance: float, seed: int, first: int, what: str
) -> Webs:
    species = len(chance)
    if chance.max() > 1:
        raise ValueError(f"{what} has too few possible links for connectance {connectance:g}. Lower it.")

    def draw(rng: np.random.Generator, count: int) -> tuple[Adjacency, None]:
        eats = rng.random((count, species, species), np.float32) < chance
        return eats[near_connectance(eats.sum((1, 2)), species, connectance)], None

    return sample(draw, n, species, seed, first, f"{what} of {species} species at connectance {connectance:g}")


def cascade_webs(n: int, species: int = 30, connectance: float = 0.15, seed: int = 0, *, first: int = 0) -> Webs:
    """The cascade model (Cohen & Newman 1985): each species eats each one ranked below it with one chance.

    Webs are accepted as in `niche_webs`, and masses follow from trophic level.

    Args:
        n: how many webs. Web k is the same whatever `n` is.
        species: in each web.
        connectance: links over the square of the number of species.
        seed: for the random draws.
        first: the number of the first web, to take any part of a seed's stream.

    Returns:
        A batch of n webs.

    >>> import fwjax as fw
    >>> fw.cascade_webs(3, species=20).adjacency.shape
    (3, 20, 20)
    """
    n, species, connectance = check_request(n, species, connectance)
    chance = np.tri(species, k=-1) * 2 * connectance * species / (species - 1)
    return _coin_flips(n, chance, connectance, seed, first, "A cascade web")


def modular_webs(
    n: int,
    species: int = 30,
    connectance: float = 0.15,
    seed: int = 0,
    *,
    modules: int = 4,
    within: float = 0.3,
    first: int = 0,
) -> Webs:
    """Random webs with modules of equal size.

    Species k is in module k % modules. Any species may eat any other, except that the first of each module is a
    producer. Webs are accepted as in `niche_webs`, and masses follow from trophic level.

    Args:
        n: how many webs. Web k is the same whatever `n` is.
        species: in each web.
        connectance: links over the square of the number of species.
        seed: for the random draws.
        modules: how many.
        within: the share of the links that lie inside modules, on average.
        first: the number of the first web, to take any part of a seed's stream.

    Returns:
        A batch of n webs.

    >>> import fwjax as fw
    >>> fw.modular_webs(3, species=20, modules=2).adjacency.shape
    (3, 20, 20)
    """
    n, species, connectance = check_request(n, species, connectance)
    modules = whole("modules", modules, 2, species // 2)
    within = number("within", within, 0, 0.999, closed=True)
    rank = np.arange(species)
    possible = (rank[:, None] != rank) & (rank[:, None] >= modules)
    inside = possible & (rank[:, None] % modules == rank % modules)
    share = np.where(inside, within / inside.sum(), (1 - within) / (possible & ~inside).sum())
    return _coin_flips(n, possible * share * connectance * species**2, connectance, seed, first, "A modular web")


def random_masses(webs: Webs, *, low: float = 1.0, high: float = 1e6, seed: int = 0) -> Webs:
    """Draw body masses log-uniformly.

    Args:
        webs: a batch.
        low: the least mass.
        high: the greatest.
        seed: for the random draws.

    Returns:
        The same webs with those masses.

    >>> import fwjax as fw
    >>> webs = fw.random_masses(fw.cascade_webs(3), low=1, high=100)
    >>> bool(webs.body_mass.max() <= 100)
    True
    """
    low = number("low", low)
    ratio = number("high", high, low, closed=True) / low
    return check_webs(webs).with_body_mass(low * ratio ** uniform(webs, seed, Stream.BODY_MASS))


def capture_success(mass_ratio: Weights) -> Weights:
    """Of a consumer that is so many times the best size for its prey. The array is NumPy's or JAX's."""
    return (mass_ratio * mass_ratio.__array_namespace__().exp(1 - mass_ratio)) ** 2


def schneider_webs(n: int, animals: int = 30, plants: int = 30, seed: int = 0, *, first: int = 0) -> Webs:
    """Webs for `ConsumerResource.schneider`, with the plants first.

    Masses are log-uniform, from 1 to 1e6 for plants and from 1e2 to 1e12 for animals. An animal eats what it would
    capture with a success of at least 0.01. A web is drawn again until every animal has prey and every plant a
    consumer.

    Args:
        n: how many webs. Web k is the same whatever `n` is.
        animals: the number of their species in each web.
        plants: likewise.
        seed: for the random draws.
        first: the number of the first web, to take any part of a seed's stream.

    Returns:
        A batch of n webs.

    >>> import fwjax as fw
    >>> fw.schneider_webs(2, animals=10, plants=5).producers.sum(1)
    array([5, 5])
    """
    n, animals, plants, first = (
        whole("n", n),
        whole("animals", animals),
        whole("plants", plants),
        whole("first", first, 0),
    )
    size = animals + plants
    check_size(n, size)
    is_animal = np.arange(size) >= plants
    low, high = np.where(is_animal[:, None], _ANIMAL_ORDERS, _PLANT_ORDERS).T
    adjacency, mass = np.empty((n, size, size), bool), np.empty((n, size))
    for k in range(n):
        rng = np.random.default_rng([check_seed(seed), first + k, Stream.BODY_MASS])
        for _ in range(_MOST_DRAWS):
            orders = rng.uniform(low, high)
            mass[k] = 10 ** np.concatenate([np.sort(orders[:plants]), np.sort(orders[plants:])])
            success = capture_success(mass[k, :, None] / (BEST_RATIO * mass[k]))
            adjacency[k] = is_animal[:, None] & (success >= _LEAST_SUCCESS)
            if adjacency[k, plants:].any(1).all() and adjacency[k, :, :plants].any(0).all():
                break
        else:
            raise ValueError(f"No draw gave all of {plants} plants a consumer among {animals} animals. Add animals.")
    mask = np.ones((n, size), bool)
    return Webs(
        adjacency=adjacency,
        mask=mask,
        body_mass=mass,
        reference_mass=np.ones(n),
        mass_given=mask,
        ids=first + np.arange(n),
    )
