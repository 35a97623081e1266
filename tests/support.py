"""Data for the tests, and likelihoods written independently with SciPy."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, gammainc, gammaincc, gammaln

import famsize as fs


def with_options(name, cls, **fixed):
    """Make a model class that always has some keywords."""

    def from_formula(own, *arguments, **options):
        return cls.from_formula.__func__(own, *arguments, **fixed | options)

    return type(
        name, (cls,), {"from_formula": classmethod(from_formula), "fixed": fixed}
    )


#: The models that statsmodels has too.
MODELS = [fs.Poisson, fs.ZTP, fs.ZIP, fs.NB, fs.ZTNB, fs.ZINB]
MIXTURES = (fs.NBMixture, fs.ZTNBMixture, fs.ZINBMixture)
GAMMA_COUNTS = (fs.GammaCount, fs.ZTGammaCount, fs.ZIGammaCount)
COM_POISSONS = (fs.COMPoisson, fs.ZTCOMPoisson, fs.ZICOMPoisson)
VARIANTS = [
    with_options("HeapedZTNB", fs.ZTNB, heap_at=[1, 2]),
    with_options("HeapedZIGammaCount", fs.ZIGammaCount, heap_at=2),
    with_options("HeapedHurdle", fs.HurdleNB, heap_at=2),
    with_options("StoppingZIP", fs.ZIP, stop_after="each"),
    with_options("StoppingZTP", fs.ZTP, stop_after=2, heap_at=1),
    with_options("StoppingGammaCount", fs.GammaCount, stop_after=[1, 2]),
    with_options("StoppingHurdle", fs.HurdleNB, stop_after=3),
    with_options("ProbitZINB", fs.ZINB, inflation="probit"),
    with_options("CLogLogHurdle", fs.HurdleNB, inflation="cloglog"),
    with_options("AboveOneZTNB", fs.ZTNB, truncation=1),
    with_options("AboveTwoZTP", fs.ZTP, truncation=2, heap_at=3),
    with_options("VaryingCOMPoisson", fs.COMPoisson, dispersion_formula="urban"),
    with_options("VaryingZINB", fs.ZINB, dispersion_formula="urban"),
    with_options("VaryingGammaCount", fs.GammaCount, dispersion_formula="urban"),
]
EVERY_MODEL = [*MODELS, fs.HurdleNB, *GAMMA_COUNTS, *COM_POISSONS, *MIXTURES, *VARIANTS]
#: Small samples cannot tell stopping after each birth from dispersion, so these models
#: are evaluated and not fitted.
WEAKLY_IDENTIFIED = [
    with_options("StoppingZINB", fs.ZINB, stop_after=["each", 2, 3], heap_at=2),
    with_options("StoppingZTGammaCount", fs.ZTGammaCount, stop_after=["each", 2]),
    with_options("StoppingMixture", fs.NBMixture, stop_after="each"),
    with_options("StoppingNB", fs.NB, stop_after="each", dispersion_formula="urban"),
]
_ALL = [*EVERY_MODEL, *WEAKLY_IDENTIFIED]
TRUNCATED = tuple(cls for cls in _ALL if "ZT" in cls.__name__)
INFLATED = tuple(cls for cls in _ALL if "ZI" in cls.__name__)
TWO_PART = (*INFLATED, *(cls for cls in _ALL if "Hurdle" in cls.__name__))
DISPERSED = (fs.NB, fs.ZTNB, fs.ZINB)


def smallest(cls):
    return (cls in TRUNCATED) + getattr(cls, "fixed", {}).get("truncation", 0)


def simulate(seed, n=600, alpha=0.3):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=n).round(1),
            "urban": rng.integers(0, 2, n),
            "region": rng.choice(["east", "north", "west"], n),
            "age": rng.integers(20, 50, n),
            "years": rng.integers(2, 6, n) / 3,
        }
    )
    mu = data.years * np.exp(1.1 + 0.25 * data.x - 0.3 * data.urban)
    births = rng.poisson(mu * rng.gamma(1 / alpha, alpha, n))
    sterile = rng.random(n) < expit(-1.4 + 0.6 * data.urban)
    return data.assign(y=np.where(sterile, 0, births))


def simulate_for(cls, seed, n=600):
    """Give rows on which the model has a maximum inside its parameter space."""
    return _simulate_for(cls, seed, n).copy()


@cache
def _simulate_for(cls, seed, n):
    data, rng = simulate(seed, n), np.random.default_rng([seed, 1])
    if issubclass(cls, GAMMA_COUNTS + COM_POISSONS):
        # With sterile families in it, the tail would be too long for these.
        mu = data.years * np.exp(1.1 + 0.25 * data.x - 0.3 * data.urban)
        data["y"] = rng.poisson(mu) * (rng.random(n) > 0.25 * (cls in INFLATED))
    if cls in MIXTURES:
        high = rng.random(len(data)) < 0.4
        mu = data.years * np.exp(0.6 + 0.2 * data.x - 0.3 * data.urban + 2.2 * high)
        births = rng.poisson(
            mu * np.where(high, rng.gamma(12, 1 / 12, n), rng.gamma(3, 1 / 3, n))
        )
        data["y"] = births * (rng.random(len(data)) > 0.3 * (cls in INFLATED))
    fixed = getattr(cls, "fixed", {})
    if "stop_after" in fixed:
        # Stopping hides the count distribution, unless families are large.
        mu = data.years * np.exp(1.6 + 0.25 * data.x - 0.3 * data.urban)
        mu *= rng.gamma(5, 1 / 5, n) if issubclass(cls, fs.HurdleNB) else 1
        data["y"] = rng.poisson(mu) * ((data.y > 0) | (cls not in TWO_PART))
    for parity in np.atleast_1d(np.array(fixed.get("stop_after", []), object)):
        if parity == "each":
            data["y"] = np.minimum(data.y, rng.geometric(0.1, n))
        else:
            data.loc[(rng.random(n) < 0.3) & (data.y > parity), "y"] = parity
    for size in np.atleast_1d(fixed.get("heap_at", [])):
        data.loc[(rng.random(n) < 0.15) & (data.y > 0), "y"] = size
    return data[data.y >= smallest(cls)]


def label(y):
    """Record sizes as a census might: 0, 1, 2, 3, 4-6, 7+."""
    return np.where(y >= 7, "7+", np.where(y >= 4, "4-6", np.asarray(y).astype(str)))


def table(families, first=0, open_last=False):
    labels = [str(first + i) for i in range(len(families))]
    labels[-1] += "+" * open_last
    return pd.DataFrame({"children": labels, "families": families})


def table_model(cls, data, **options):
    data = fs.datasets.load(data) if isinstance(data, str) else data
    return cls.from_formula("children ~ 1", data, freq_weights="families", **options)


def fit_quietly(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.BoundaryWarning)
        return model.fit(**options)


def fit_table(cls, data, **options):
    return fit_quietly(table_model(cls, data, **options))


def scipy_class_probability(cls, lower, upper, mu, alpha=0.0, sterile=0.0):
    # Frozen distributions are slow to make, and tails are slow to compute.
    law, shapes = stats.poisson, (mu,)
    if np.any(alpha):
        law, shapes = stats.nbinom, (1 / alpha, 1 / (1 + alpha * mu))
    mass = np.array(law.pmf(lower, *shapes) + np.zeros(np.shape(upper)))
    if np.any(wide := np.broadcast_to(lower != upper, mass.shape)):
        first, last, *own = (
            np.broadcast_to(x, mass.shape)[wide] for x in (lower, upper, *shapes)
        )
        # Subtract within the nearer tail, or the difference is lost to rounding.
        above, below = law.sf(first - 1, *own), law.cdf(last, *own)
        mass[wide] = np.where(
            above < below, above - law.sf(last, *own), below - law.cdf(first - 1, *own)
        )
    if cls in TRUNCATED:
        return mass / law.sf(0, *shapes)
    return sterile * (np.asarray(lower) == 0) + (1 - sterile) * mass


def com_poisson_table(mu, nu, terms=260):
    """Give P(0), P(1), ... as rows, with lambda found by Newton steps and bisection."""
    pairs, back = np.unique(np.broadcast_arrays(mu, nu), axis=1, return_inverse=True)
    (mu, nu), sizes, low, high = pairs, np.arange(terms)[:, None], -40.0, 100.0
    weights, log_lambda = -nu * gammaln(sizes + 1), np.log(mu) + (nu - 1) * np.log1p(mu)
    for _ in range(60):
        logs = sizes * log_lambda + weights
        table = np.exp(logs - logs.max(axis=0))
        table /= table.sum(axis=0)
        gap = np.sum(table * (sizes - mu), axis=0)
        if np.all(is_done := np.abs(gap) < 1e-14 * mu):
            break
        low, high = (
            np.where(gap > 0, low, log_lambda),
            np.where(gap > 0, log_lambda, high),
        )
        step = log_lambda - gap / np.sum(table * (sizes - mu) ** 2, axis=0)
        is_inside = is_done | (low <= step) & (step <= high)
        log_lambda = np.where(is_inside, step, (low + high) / 2)
    return table[:, back.ravel()]


INVERSE_LINKS = {
    "logit": expit,
    "probit": stats.norm.cdf,
    "cloglog": stats.gumbel_l.cdf,
}


def reference_probability(cls, data, params, lower, upper):
    """Give P(lower <= Y <= upper) by the definitions, from labelled `params`."""
    columns = {"Intercept": 1.0} | {
        name: data[name].to_numpy() for name in ("x", "urban")
    }

    def linear(prefix):
        terms = (
            params[prefix + k] * x for k, x in columns.items() if prefix + k in params
        )
        return sum(terms, np.zeros(len(data)))

    def one(name, mu, lower, upper):
        value = (
            np.exp(linear("dispersion_"))
            if "dispersion_urban" in params
            else params.get(name, 0)
        )
        if issubclass(cls, COM_POISSONS):
            table, sizes = com_poisson_table(mu, value, 130), np.arange(130)
            inside = (np.expand_dims(lower, -1) <= sizes) & (
                sizes <= np.expand_dims(upper, -1)
            )
            return np.einsum("...iy,yi->...i", inside + np.zeros((len(mu), 1)), table)
        if issubclass(cls, GAMMA_COUNTS):
            first, beyond, x = value * lower, value * (upper + 1.0), value * mu
            above = np.where(lower > 0, gammainc(first, x), 1) - gammainc(beyond, x)
            below = gammaincc(beyond, x) - np.where(lower > 0, gammaincc(first, x), 0)
            return np.where((lower > mu) | np.isinf(upper), above, below)
        return scipy_class_probability(fs.NB, lower, upper, mu, value)

    def births(lower, upper):
        mu = data.years.to_numpy() * np.exp(linear(""))
        if not issubclass(cls, MIXTURES):
            name = next((x for x in ("shape", "nu") if x in params), "alpha")
            return one(name, mu, lower, upper)
        high = one("alpha_high", mu * np.exp(params["log_mean_ratio"]), lower, upper)
        low = one("alpha_low", mu, lower, upper)
        return params["share_high"] * high + (1 - params["share_high"]) * low

    def continuing(y):
        """Give the chance of not stopping after any of the births 1 to y - 1."""
        chance = 1.0
        for name, stop in params.filter(like="stop_").items():
            times = np.clip(y - 1, 0, 1e6) if name == "stop_each" else y > int(name[5:])
            chance = chance * (1 - stop) ** times
        return chance

    def counts(lower, upper):
        # P(Y >= lower) - P(Y > upper), arranged so that no two tails are subtracted.
        mass = continuing(lower) * births(lower, upper)
        if not any(name.startswith("stop_") for name in params.index):
            return mass
        beyond = births(np.minimum(upper + 1, 1e6), np.inf)
        return mass + (continuing(lower) - continuing(upper + 1)) * beyond

    mass, hurdle = counts(lower, upper), issubclass(cls, fs.HurdleNB)
    if cls in TRUNCATED or hurdle:
        least = max(smallest(cls), 1)
        mass = (lower >= least) * mass / counts(least, np.inf)
    heaps = {int(k[5:]): share for k, share in params.items() if k.startswith("heap_")}
    inside = sum(
        share * (lower <= size) * (size <= upper) for size, share in heaps.items()
    )
    mass = inside + (1 - sum(heaps.values())) * mass
    inverse = INVERSE_LINKS[getattr(cls, "fixed", {}).get("inflation", "logit")]
    zero = inverse(linear("zero_" if hurdle else "inflate_")) if cls in TWO_PART else 0
    return zero * (lower == 0) + (1 - zero) * mass


def bounds(labels):
    pairs = [str(text).replace("+", "-inf").split("-") for text in labels]
    return (np.array([float(pair[end]) for pair in pairs]) for end in (0, -1))


def scipy_table_loglike(cls, data, mu, alpha=0.0, sterile=0.0):
    data = data[data.families > 0]
    lower, upper = bounds(data.children)
    mass = scipy_class_probability(cls, lower, upper, mu, alpha, sterile)
    return float(data.families @ np.log(mass))
