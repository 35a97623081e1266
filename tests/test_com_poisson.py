"""The COM-Poisson distribution, against sums in high precision."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import famsize as fs
from tests.support import com_poisson_table, fit_table, table


def exact(log_lambda, nu, terms):
    """Give the log of the mean, and the log-probabilities, for a known lambda."""
    with mpmath.workdps(40):
        logs = [
            y * mpmath.mpf(log_lambda) - nu * mpmath.loggamma(y + 1)
            for y in range(terms)
        ]
        weights = list(map(mpmath.exp, logs))
        total = mpmath.fsum(weights)
        mean = mpmath.fdot(range(terms), weights) / total
        return float(mpmath.log(mean)), [float(x - mpmath.log(total)) for x in logs]


@pytest.mark.parametrize("nu", [0.1, 0.4, 1.0, 3.0, 20.0])
@pytest.mark.parametrize("centre", [1e-4, 0.6, 2.3, 9.0, 50.0])
def test_log_probabilities_and_derivatives(nu, centre):
    log_lambda = np.log(centre) * (nu if centre > 1 else 1)
    log_mu, logs = exact(log_lambda, nu, 700)
    model, params = fs.COMPoisson(np.arange(80)), np.array([log_mu, nu])
    assert_allclose(model.loglikeobs(params), logs[:80], rtol=1e-11, atol=1e-11)
    for found, function in ((model.score, model.loglike), (model.hessian, model.score)):
        numerical = approx_fprime(params, function, 5e-6, centered=True)
        assert_allclose(found(params), numerical, atol=1e-5 * np.abs(numerical).max())


@pytest.mark.parametrize("nu", [0.1, 1.7, 20.0])
def test_many_rows_are_as_accurate_as_a_few(nu):
    log_mu, sizes = np.linspace(-2, 3, 700), np.arange(700) % 9
    found = fs.COMPoisson(sizes, offset=log_mu).loglikeobs([0, nu])[::20]
    expected = com_poisson_table(np.exp(log_mu[::20]), nu, 600)[sizes[::20], range(35)]
    assert_allclose(found, np.log(expected), rtol=1e-10, atol=1e-11)


def test_the_fitted_mean_is_the_sample_mean_and_nu_1_is_the_poisson():
    families = [120, 260, 410, 150, 40, 15, 5]
    result = fit_table(fs.COMPoisson, table(families))
    mean = np.average(range(7), weights=families)
    assert np.exp(result.params["Intercept"]) == approx(mean)
    poisson = families @ stats.poisson.logpmf(range(7), mean)
    test = fs.lr_test(fit_table(fs.Poisson, table(families)), result)
    assert test.pvalue == approx(stats.chi2.sf(2 * (result.llf - poisson), 1))


@pytest.mark.parametrize(
    ("families", "message"),
    [([900, 40, 20, 10, 8, 6, 5, 4, 4, 3], "nu runs to 0"), ([0, 0, 9, 5], "infinity")],
)
def test_sizes_that_no_com_poisson_fits(families, message):
    with pytest.warns(ConvergenceWarning, match=message):
        assert not fit_table(fs.COMPoisson, table(families)).converged


@pytest.mark.filterwarnings("ignore::famsize.exceptions.DataWarning")
@pytest.mark.parametrize("cls", [fs.ZICOMPoisson, fs.ZIGammaCount])
@pytest.mark.parametrize(
    "families", [[0, 0, 9, 5], [0, 3, 9], [4, 0, 9, 5], [5, 5], [0, 0, 0, 500, 700]]
)
def test_two_adjacent_sizes_have_no_finite_dispersion(cls, families):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert not fit_table(cls, table(families)).converged


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_a_group_with_two_adjacent_sizes_is_reported(seed):
    rng = np.random.default_rng(seed)
    group = rng.integers(3, size=3000)
    y = np.where(group == 2, 2 + (rng.random(3000) > 0.6), rng.poisson(3, 3000))
    model = fs.COMPoisson.from_formula(
        "y ~ C(g)", {"y": y, "g": group}, dispersion_formula="C(g)"
    )
    with pytest.warns(Warning, match="two adjacent sizes"):
        model.fit()
