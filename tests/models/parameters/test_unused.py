"""A value that a model will not use gets a warning, and a blank does not."""

import jax.numpy as jnp
import numpy as np
import pytest

import fwjax as fw

CHAIN = fw.Webs.from_adjacency(np.eye(3, k=-1), names=["grass", "hare", "lynx"])
P = fw.per_species


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (fw.Bioenergetic(growth=P([1, 0.5, 0])), "growth applies only to producers, so its value for hare in"),
        (fw.Bioenergetic(metabolism=P({"lynx": 0.1, "hare": 0.3, "grass": 0.2})), "consumers, so its value for grass"),
        (fw.Allometric(fw.Holling(6, 0.35), resource=P([500, 20, 30])), "hare, lynx"),
        (fw.Bioenergetic(vertebrate_metabolism=0.5), "no effect unless vertebrate is set"),
        (fw.Bioenergetic(feeding_energy=0.4), "no effect unless temperature is set"),
        (fw.Bioenergetic(preferences=np.eye(3, k=1)), "no link, as for grass eating hare"),
        (fw.Polluted(fw.Bioenergetic(), input=jnp.sign, until=1.0, peak=3.0), "peak will have no effect"),
    ],
)
def test_a_value_that_will_be_ignored(model, message):
    with pytest.warns(UserWarning, match=message):
        model.check(CHAIN)


@pytest.mark.filterwarnings("error")
def test_blanks_and_subclasses_are_let_be():
    class Mine(fw.Bioenergetic):
        def prepare(self, web):
            return super().prepare(web)._replace(growth=self.growth)

    blanks = {
        "growth": P([2, 0, 0]),
        "capacity": P([3, 1, 1]),
        "max_ingestion": P([8, 2, 3]),
        "exponent": P([-0.2] * 3),
    }
    assert fw.Bioenergetic(**blanks, preferences=np.ones((3, 3))).check(CHAIN) is None
    assert Mine(growth=P([1, 0.5, 0.2])).check(CHAIN) is None
