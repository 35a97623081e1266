"""Distributions and a link defined here, outside the package, as docs/code.md says."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats
from scipy.special import gammaln, log_ndtr, logsumexp, ndtri
from statsmodels.discrete.count_model import ZeroInflatedPoisson
from statsmodels.tools.numdiff import approx_fprime

import famsize as fs
from famsize._distributions.base import CountDistribution, Nested, Null
from famsize._distributions.derivatives import LogProb, change_variable
from famsize._distributions.links import ProbabilityLink
from famsize._distributions.parameters import Parameter, Range
from famsize._distributions.poisson import PoissonDistribution
from famsize._distributions.zeros import ZeroInflated
from famsize.models._definition import ModelDefinition

SIZES = np.arange(80.0)[:, None]
TITLE = "COM-Poisson: nu 1 is Poisson"


def normalised(eta):
    """Return the log of the normalising constant, and the probability of each size."""
    logs = SIZES * eta["count"] - eta["nu"] * gammaln(SIZES + 1)
    total = logsumexp(logs, axis=0)
    return total, np.exp(logs - total)


class COMDistribution(CountDistribution):
    """P(y) is proportional to lambda^y / (y!)^nu."""

    count_parameter = "lambda"
    dispersion = Parameter("nu", Range.POSITIVE, TITLE, starts=(0.9, 0.7, 1.3))
    ancillary = (dispersion,)
    nested_models = (Nested("nu", PoissonDistribution(), Null.INTERIOR),)

    def logpmf(self, sizes, eta, deriv):
        total, probs = normalised(eta)
        value = sizes * eta["count"] - eta["nu"] * gammaln(sizes + 1) - total
        if not deriv:
            return LogProb(value)
        terms = {"count": lambda y: y, "nu": lambda y: -gammaln(y + 1)}
        means = {k: np.sum(probs * t(SIZES), axis=0) for k, t in terms.items()}
        gaps = {k: t(SIZES) - means[k] for k, t in terms.items()}
        log_prob = LogProb(value, {k: t(sizes) - means[k] for k, t in terms.items()})
        for a, b in log_prob.pairs():
            log_prob.hess[a, b] = -np.sum(probs * gaps[a] * gaps[b], axis=0)
        return log_prob

    def moments(self, eta):
        probs = normalised(eta)[1]
        mean = np.sum(probs * SIZES, axis=0)
        return mean, np.sum(probs * (SIZES - mean) ** 2, axis=0)


class LogNuDistribution(CountDistribution):
    """The same distribution, with a parameter that can be negative."""

    count_parameter = "lambda"
    ancillary = (Parameter("log_nu", Range.REAL, TITLE),)
    nested_models = ()

    def logpmf(self, sizes, eta, deriv):
        nu = np.exp(eta["log_nu"])
        log_prob = COMDistribution().logpmf(sizes, {**eta, "nu": nu}, deriv)
        return change_variable(log_prob, "nu", "log_nu", nu, nu)

    def moments(self, eta):
        return COMDistribution().moments({**eta, "nu": np.exp(eta["log_nu"])})


class Probit(ProbabilityLink):
    name = "probit"

    def __call__(self, value):
        return ndtri(value)

    @np.errstate(all="ignore")
    def log_odds(self, linear):
        logs = log_ndtr(linear), log_ndtr(-linear)
        low, high = (np.exp(stats.norm.logpdf(linear) - log) for log in logs)
        second = high * (high - linear) - low * (low + linear)
        return logs[0] - logs[1], low + high, second


class COM(fs.CountModel):
    _definition = ModelDefinition("COM-Poisson", COMDistribution())


class ZICOM(fs.CountModel):
    _definition = ModelDefinition("ZI COM", COMDistribution(), zero_part=ZeroInflated)


class LogNu(fs.CountModel):
    _definition = ModelDefinition("COM-Poisson", LogNuDistribution())


class ProbitZIP(fs.CountModel):
    _definition = ModelDefinition(
        "ZIP", PoissonDistribution(), zero_part=partial(ZeroInflated, link=Probit())
    )


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"y": rng.poisson(2.9, 500), "x": rng.integers(0, 2, 500)})
    return frame.assign(z=frame.y * (rng.random(500) > 0.15 + 0.2 * frame.x))


def scipy_maximum(y):
    def minus_loglike(params):
        total, _ = normalised({"count": params[0], "nu": params[1]})
        return -np.sum(y * params[0] - params[1] * gammaln(y + 1) - total)

    options = {"xatol": 1e-9, "fatol": 1e-11}
    return optimize.minimize(
        minus_loglike, [1, 1], method="Nelder-Mead", options=options
    )


def test_the_fit_and_the_p_value_of_an_interior_null(data):
    result, best = COM(data.y).fit(), scipy_maximum(data.y.to_numpy())
    assert_allclose(result.params, best.x, rtol=1e-6)
    statistic = 2 * (-best.fun - stats.poisson.logpmf(data.y, data.y.mean()).sum())
    test = fs.lr_test(fs.Poisson(data.y).fit(), result)
    assert test.pvalue == approx(stats.chi2.sf(statistic, 1), rel=1e-6)
    assert test.distribution == "chi2(1)"


def test_a_boundary_and_an_interior_null_combine(data):
    test = fs.lr_test(fs.Poisson(data.z).fit(), ZICOM(data.z).fit())
    assert test.distribution.startswith("0.5 chi2(1) + 0.5 chi2(2)")


def test_the_summary_has_the_distributions_own_titles(data):
    model = ZICOM.from_formula("z ~ 1", data, dispersion_formula="x")
    titles = [table.title for table in model.fit().summary().tables]
    assert titles[2] == "Count part: log of lambda if fertile"
    assert titles[4:] == ["Dispersion part: log of nu"]
    titles = [table.title for table in COM(data.y).fit().summary().tables]
    assert titles == ["COM-Poisson regression", "Count part: log of lambda", TITLE]


def test_what_belongs_to_other_distributions_is_refused(data):
    result = COM(data.y).fit()
    for call in (result.nb_params, partial(result.birth_rates, 20)):
        with pytest.raises(ValueError, match="COM is not one negative binomial"):
            call()
    with pytest.raises(ValueError, match="COM has one component"):
        result.components()
    with pytest.raises(ValueError, match="dispersion_formula"):
        LogNu.from_formula("y ~ 1", data, dispersion_formula="x")
    with pytest.raises(ValueError, match="not nested"):
        fs.lr_test(result, fs.GammaCount(data.y).fit())


def test_groups_report_the_true_mean(data):
    table = data.y.value_counts().sort_index().rename("families")
    row = fs.groups.fit(COM, {"all": table}).loc["all"]
    # The mean is a sufficient statistic, so the fit reproduces it.
    assert row["mu"] == approx(data.y.mean())
    assert row["nu"] == approx(scipy_maximum(data.y.to_numpy()).x[1], rel=1e-6)
    assert np.isnan(row["k"])


def test_standard_errors_do_not_depend_on_the_parametrisation(data):
    y = np.random.default_rng(0).negative_binomial(8, 0.75, 400)
    one, other = COM(y).fit(), LogNu(y).fit()
    assert other.params["log_nu"] == approx(np.log(one.params["nu"]))
    assert other.params["log_nu"] < 0
    assert_allclose(*(fit.get_prediction(which="var").se for fit in (one, other)), 1e-6)
    limits = other.conf_int(method="profile").loc["log_nu"]
    assert_allclose(np.exp(limits), one.conf_int(method="profile").loc["nu"], rtol=1e-6)


def test_classes_heaps_and_saving_work_unchanged(data):
    model = ZICOM.from_formula("z ~ x | x", data, censor_at=5, heap_at=2)
    params = np.array([-1, 0.3, 1.1, 0.1, 1.2, 0.05])
    numerical = approx_fprime(params, model.score, centered=True)
    assert_allclose(model.hessian(params), numerical, rtol=1e-6)
    result = ZICOM.from_formula("z ~ x", data).fit()
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())


@pytest.mark.parametrize("zero", ["1", "x"])
def test_another_link_for_the_zero_part(data, zero):
    result = ProbitZIP.from_formula(f"z ~ x | {zero}", data).fit()
    model, params = result.model, result.params.to_numpy()
    peer = ZeroInflatedPoisson(
        model.endog, model.exog, model.exog_infl, inflation="probit"
    )
    assert result.llf == approx(peer.loglike(params), rel=1e-12)
    assert_allclose(approx_fprime(params, peer.loglike, centered=True), 0, atol=1e-6)
    numerical = approx_fprime(params, model.score, centered=True)
    assert_allclose(result.cov_params(), np.linalg.inv(-numerical), rtol=1e-5)
    sterile = 1 - peer.predict(params, which="prob-main")
    assert_allclose(result.predict(which="prob-sterile"), sterile)
    average = result.get_prediction(which="prob-sterile", average=True)
    se = np.sqrt(average.se.item() ** 2 + sterile.var() / len(sterile))
    estimate, found_se, lower, upper = result.sterile_fraction()
    assert_allclose([estimate, found_se], [sterile.mean(), se], 1e-6)
    assert upper - lower == approx(2 * 1.96 * se, rel=0.01)
    assert "Zero part: probit of being sterile" in str(result.summary())
    with pytest.raises(ValueError, match="not log odds ratios"):
        result.odds_ratios()
