import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fwjax as fw

WEB, START, TIMES = (
    fw.Webs.from_adjacency([[0, 0, 0], [1, 0, 0], [1, 1, 0]]),
    np.array([0.5, 0.4, 0.3]),
    [0, 2, 20],
)
MODELS = {
    "allometric": lambda p: fw.Allometric(fw.Ivlev(3 * p, 0.36)),
    "bioenergetic": lambda p: fw.Bioenergetic(hill=1.5 * p, max_ingestion=fw.per_species(p * jnp.array([8.0, 7, 6]))),
    "polluted": lambda p: fw.Polluted(fw.Bioenergetic(), tolerance=50 * p, amount=2e4 * p),
    "stressed": lambda p: fw.Stressed(fw.Bioenergetic(), amount=p, peak=10 * p, width=4.0),
    "lotka-volterra": lambda p: fw.LotkaVolterra(
        [p, -0.1, -0.2], p * jnp.array([[-1, -1, -1], [0.5, 0, -1], [0.2, 0.5, 0]])
    ),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_gradients_against_finite_differences(name):
    def total(p):
        return jnp.log(fw.trajectories(MODELS[name](p), WEB, TIMES, p * START, tolerance=1e-10)).sum()

    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(total))
        (value, slope), above, below = both(1.0), both(1 + 1e-4)[0], both(1 - 1e-4)[0]
        np.testing.assert_allclose(slope, (above - below) / 2e-4, rtol=1e-4)
    np.testing.assert_allclose(
        value, np.log(fw.simulate(MODELS[name](1.0), WEB, TIMES, START).biomass).sum(), rtol=1e-5
    )


@pytest.mark.slow
def test_vmap_in_the_callers_float32_with_padding_and_a_zero():
    webs = fw.Webs.from_adjacency([np.zeros((1, 1)), np.zeros((2, 2))])

    def end(rate):
        return fw.trajectories(fw.LotkaVolterra(rate * jnp.ones(2), -np.eye(2)), webs, [1.0], [[0.1], [0.1, 0]]).sum()

    rates = jnp.array([0.5, 1.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(end)))(rates)
    exact = jax.vmap(jax.value_and_grad(lambda r: 2 * r / (1 + (10 * r - 1) * jnp.exp(-r))))(rates)
    np.testing.assert_allclose([values, slopes], exact, rtol=1e-3)


@pytest.mark.slow
def test_each_web_gets_the_solver_that_it_needs():
    """Rosenbrock would take too many steps on the first web, and Tsit5 on the second, whose prey is very fast."""
    webs, times = fw.Webs.from_adjacency([[0, 0], [1, 0]]).repeat(2), [0, 60]

    def ends(death, verb=fw.trajectories, **options):
        interactions = np.array([[[0, -1], [1, 0]], [[-1e6, -1e6], [1, 0]]])
        model = fw.LotkaVolterra(np.array([[1, 0], [1e6, 0]]) - death * np.array([0.0, 1.0]), interactions)
        return verb(model, webs, times, [0.4, 0.6], **options)

    with jax.enable_x64(True):
        slopes = jax.jacrev(lambda death: ends(death, tolerance=1e-9, max_steps=700)[:, 1, 0])(0.3)
    above, below = (ends(0.3 + h, fw.simulate, tolerance=1e-12).biomass[:, 1, 0] for h in (1e-5, -1e-5))
    np.testing.assert_allclose(slopes, (above - below) / 2e-5, rtol=1e-4)
    alone = [
        ends(0.3, fw.simulate, tolerance=1e-9, solver=solver, max_steps=10**4).steps
        for solver in (fw.Rosenbrock(), None)
    ]
    assert alone[0][0] > 700 > alone[1].max()


def test_a_plain_call_is_float64_and_an_unfinished_web_is_nan():
    model = fw.LotkaVolterra([[1.0], [1.0]], [[[-1.0]], [[1.0]]])
    biomass = fw.trajectories(model, fw.Webs.from_adjacency([[0]]).repeat(2), [0, 30], [0.5], max_steps=500)
    assert biomass.dtype == np.float64 and np.isnan(biomass[1]).all()
    np.testing.assert_allclose(np.asarray(biomass)[0, :, 0], [0.5, 1], rtol=1e-7)


def test_sensitivities_against_the_inverse_matrix():
    web, model = (
        fw.Webs.from_adjacency(np.eye(2, k=-1), names=["prey", "predator"]),
        fw.LotkaVolterra([1, -0.2], [[-1, -1], [0.5, 0]]),
    )
    table = fw.sensitivity(model, web, [1, 1]).set_index(["parameter", "species", "of"]).sort_index()
    np.testing.assert_allclose(
        table.loc["growth"]["derivative"].unstack().iloc[::-1, ::-1], [[0, -2], [1, 2]], atol=1e-9
    )
    assert table.loc["interactions", "prey", "predator, prey"]["elasticity"] == pytest.approx(-1)


def test_equilibria_under_grad_against_finite_differences():
    chain = fw.Webs.from_adjacency(np.eye(3, k=-1))
    near = fw.equilibrium(fw.Bioenergetic(), chain).biomass
    above, below = (fw.equilibrium(fw.Bioenergetic(capacity=5 + h), chain, near).biomass[0, 2] for h in (1e-4, -1e-4))
    with jax.enable_x64(True):
        slope = jax.grad(lambda k: fw.equilibrium_biomass(fw.Bioenergetic(capacity=k), chain, near)[0, 2])(5.0)
    table = fw.sensitivity(fw.Bioenergetic(), chain).query("parameter == 'capacity'")
    np.testing.assert_allclose([slope, table["derivative"].iloc[2]], (above - below) / 2e-4, rtol=1e-6)
