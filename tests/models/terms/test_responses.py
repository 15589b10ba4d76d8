import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import curve_fit

import fwjax as fw

HOLLING = fw.Holling(6.0, 0.35)


class Naive(fw.Response):
    def intake(self, prey):
        return (1 - jnp.exp(-self.attack * self.handling * prey)) / self.handling


@pytest.mark.parametrize(
    ("weight", "upper", "attack", "handling"),
    [
        ("prey_count", 500, 3.1729, 0.3689), ("prey_count", 20, 4.6844, 0.4162), ("prey_count", 15, 4.8244, 0.4214),
        ("prey_count", 10, 4.9947, 0.4290), ("prey_count", 3.5, 5.3257, 0.4543), ("uniform", 500, 2.7215, 0.3516),
        ("uniform", 20, 3.1674, 0.3687), ("uniform", 15, 3.2729, 0.3729), ("uniform", 10, 3.4569, 0.3804),
        ("uniform", 3.5, 4.1756, 0.4123),
    ],
)  # fmt: skip
def test_the_exact_fits(weight, upper, attack, handling):
    fit = fw.fit_response(fw.Ivlev, HOLLING, upper, weight)
    assert fit.converged
    np.testing.assert_allclose([fit.response.attack, fit.response.handling], [attack, handling], rtol=2e-4)


def test_a_sample_and_a_weight_function_against_scipy():
    def ivlev(prey, a, h):
        return -np.expm1(-a * h * prey) / h

    prey = np.linspace(0, 8, 20001)
    wanted, omega = 6 * prey / (1 + 2.1 * prey), np.exp(-prey)
    for weight, sigma in ((prey, np.ones_like(prey)), (lambda x: np.exp(-x), omega**-0.5)):
        fit = fw.fit_response(fw.Ivlev, HOLLING, 8, weight)
        best = curve_fit(ivlev, prey, wanted, (4, 0.4), sigma)[0]
        np.testing.assert_allclose([fit.response.attack, fit.response.handling], best, rtol=1e-4)
        assert fit.distance == pytest.approx(
            np.average((ivlev(prey, *best) - wanted) ** 2, weights=sigma**-2), rel=1e-3
        )


def test_a_users_response_is_fitted_exactly_to_its_twin():
    fit = fw.fit_response(Naive(1.0, 1.0), fw.Ivlev(3.0, 0.4), 20)
    assert fit.converged and fit.distance < 1e-16
    assert fit.response.attack == pytest.approx(3.0)


def test_an_unfinished_fit_says_so():
    with pytest.warns(UserWarning, match="did not converge"):
        assert not fw.fit_response(fw.Ivlev, HOLLING, max_steps=1).converged


@pytest.mark.parametrize("kind", [fw.Holling, fw.Ivlev, fw.Tanh, Naive])
def test_clearance_is_smooth_down_to_no_prey(kind):
    with jax.enable_x64(True):
        prey = jnp.array([0.0, 1e-300, 1e-20, 1e-9])
        value, slope = jax.jvp(kind(6.0, 0.35).clearance, (prey,), (jnp.ones(4),))
    np.testing.assert_allclose(value, 6, rtol=1e-5)
    assert np.isfinite(slope).all()


def test_saturating_responses_against_numpy():
    prey = np.geomspace(1e-12, 1e3, 300)
    with jax.enable_x64(True):
        np.testing.assert_allclose(fw.Ivlev(2.0, 0.5).intake(prey), -2 * np.expm1(-prey), rtol=1e-13)
        np.testing.assert_allclose(fw.Tanh(2.0, 0.5).intake(prey), 2 * np.tanh(prey), rtol=1e-13)
        np.testing.assert_allclose(HOLLING.elasticity(prey), 1 / (1 + 2.1 * prey), rtol=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fw.Holling(-1, 0.35), "attack is -1"),
        (lambda: fw.Holling(6, float("nan")), "handling is nan"),
        (lambda: fw.Holling("6", 0.35), "attack must be a number"),
        (lambda: fw.Holling(np.ones(3), 0.35), r"per_web\(attack\) or fwjax.per_species"),
        (lambda: fw.Allometric(HOLLING, assimilation=1.5), "at most 1"),
        (lambda: fw.Allometric(fw.Holling), "must be a Response"),
        (lambda: fw.fit_response(fw.Ivlev, HOLLING, weight="unifrom"), 'Did you mean "uniform"'),
        (lambda: fw.fit_response(fw.Ivlev, HOLLING, upper=-1), "upper must be"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
