"""How often intervals cover the truth, and tests reject a true model.

    python -m tests.studies.calibration [STUDY ...] [--samples N] [--jobs N]

prints the rows of the tables in docs/validation.md. Each sample has its own seed, so
the results do not depend on the number of jobs.
"""

import argparse
import warnings
from functools import partial
from itertools import product
from multiprocessing import Pool

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, gammainc

import famsize as fs

ALPHA = 0.25
FORMULAS = {
    "none": ("1", "1"),
    "count part": ("x + urban", "1"),
    "both parts": ("x + urban", "urban"),
}


def families(rng, n, sterile, covariates, shift=0.0):
    """Give a mean of about 4; `noise` has no effect, and `shift` is on the log mean."""
    data = pd.DataFrame(
        {
            "x": rng.integers(-3, 4, n) / 2,
            "urban": np.arange(n) % 2,
            "noise": rng.integers(0, 2, n),
        }
    )
    slopes = 0.0 if covariates == "none" else 0.25 * data.x - 0.3 * (data.urban - 0.5)
    gap = 0.5 * (data.urban - 0.5) if covariates == "both parts" else 0.0
    chance = sterile * (1 + 2 * gap)
    births = rng.poisson(4 * np.exp(slopes + shift) * rng.gamma(1 / ALPHA, ALPHA, n))
    return data.assign(y=np.where(rng.random(n) < chance, 0, births))


def covers(interval, truth):
    """An interval that is missing counts as a miss."""
    return interval["lower"] <= truth <= interval["upper"]


def checks(data, sterile, covariates, **options):
    count, zero = FORMULAS[covariates]

    def fit(model, formula):
        return model.from_formula(formula, data, **options).fit()

    zinb = fit(fs.ZINB, f"y ~ {count} | {zero}")
    larger = fit(fs.ZINB, f"y ~ {count} + noise | {zero}")
    found = {
        "Interval covers": covers(zinb.sterile_fraction(), sterile),
        "LR, a covariate": fs.lr_test(zinb, larger).pvalue < 0.05,
        "Chi-square": zinb.chi2_test().pvalue < 0.05,
    }
    if not sterile:
        found["LR, nobody sterile"] = (
            fs.lr_test(fit(fs.NB, f"y ~ {count}"), zinb).pvalue < 0.05
        )
    return found


def simple(rng, covariates, n, sterile):
    return checks(families(rng, n, sterile, covariates), sterile, covariates)


def survey(rng, psus, sterile):
    """Draw PSUs of 24 women in 10 strata, with weights that differ sixfold.

    Women in a PSU share their weight and `noise`, and come in identical pairs,
    so the model is still right for each woman.
    """
    pairs = families(rng, psus * 12, sterile, "count part")
    pairs["psu"] = np.arange(len(pairs)) // 12
    pairs["noise"] = rng.integers(0, 2, psus)[pairs.psu]
    pairs["weight"] = rng.uniform(0.3, 1.8, psus)[pairs.psu]
    data = pd.concat([pairs, pairs], ignore_index=True).eval("stratum = psu % 10")
    design = fs.SurveyDesign("weight", "stratum", "psu")
    return checks(data, sterile, "count part", survey=design)


def classical(rng, method, n):
    table = families(rng, n, 0.1, "none").y.value_counts()
    result = getattr(fs.classical, method)(table)
    estimates, test = result.estimates(), result.chi2_test()
    return {
        "Interval covers": covers(estimates.loc["sterile_fraction"], 0.1),
        "Interval for k covers": covers(estimates.loc["k"], 1 / ALPHA),
        "Chi-square": test.pvalue < 0.05,
        "Chi-square, adjusted": test.adjusted_pvalue < 0.05,
    }


def average(rng, covariates, n, errors):
    """3% are sterile, whatever their covariates, but the zero part has `covariates`."""
    half = n // (2 if errors == "survey" else 1)
    data = pd.DataFrame(
        {
            "school": rng.integers(0, 17, half),
            "urban": rng.integers(0, 2, half),
            "x": rng.integers(40, 50, half),
        }
    )
    mu = np.exp(1.4 - 0.04 * data.school - 0.15 * data.urban)
    data["y"] = rng.poisson(mu * rng.gamma(6, 1 / 6, half)) * (rng.random(half) > 0.03)
    options, cov_type = {}, "HC0" if errors == "robust" else "nonrobust"
    if errors == "survey":
        data["psu"] = np.arange(half) // 12
        data["weight"] = rng.uniform(0.3, 1.8, half)[data.psu]
        data = pd.concat([data, data], ignore_index=True)
        options["survey"] = fs.SurveyDesign("weight", psu="psu")
    zero = " + ".join(["1", "school", "urban", "x"][: covariates + 1])
    model = fs.ZINB.from_formula(f"y ~ school + urban + x | {zero}", data, **options)
    result = model.fit(cov_type=cov_type)
    interval = result.sterile_fraction()
    is_separated = result.bse.filter(like="inflate_").isna().any()
    return {
        "Interval covers": covers(interval, 0.03),
        "Separated or 0": is_separated,
        "Covers, if so": covers(interval, 0.03) if is_separated else np.nan,
        "Width": interval["upper"] - interval["lower"],
    }


def difference(rng, n):
    """Two samples of one population, in which a tenth never marry."""

    def fit():
        single = rng.random(n) < 0.1
        is_sterile = rng.random(n) < np.where(single, 0.85, 0.03)
        y = np.where(is_sterile, 0, rng.negative_binomial(10, 10 / 15, n))
        return fs.ZINB.from_formula("y ~ 1 | single", {"y": y, "single": single}).fit()

    first, second = fit(), fit()
    return {
        "Interval covers": covers(first.sterile_fraction(), 0.112),
        "Difference": fs.groups.sterile_fraction_test(first, second).pvalue < 0.05,
    }


def multilevel(rng, part, groups, size):
    """Draw groups of `size` women, with a random intercept in one part of a ZINB."""
    group = np.arange(groups * size) // size
    data = pd.DataFrame({"x": rng.integers(-3, 4, len(group)) / 2, "group": group})
    data["urban"] = group % 2
    sd = {"count": 0.25, "zero": 0.8}[part]
    intercepts = rng.normal(0, sd, groups)
    in_count, in_zero = (intercepts[group] * (part == x) for x in ("count", "zero"))
    mu = np.exp(1.4 + 0.25 * data.x - 0.3 * data.urban + in_count)
    births = rng.poisson(mu * rng.gamma(10, 1 / 10, len(group)))
    data["y"] = births * (rng.random(len(group)) > expit(-2 + in_zero))
    terms = "(1 | group)" if part == "count" else "1 | (1 | group)"
    result = fs.ZINB.from_formula(f"y ~ x + urban + {terms}", data).fit()
    names = ["x", "urban", result.params.index[-1]]
    wald = result.conf_int().loc[names].set_axis(["lower", "upper"], axis=1)
    profile = result.conf_int(method="profile", cols=names[-1:]).iloc[0]
    found = {
        "x": covers(wald.loc["x"], 0.25),
        "urban": covers(wald.loc["urban"], -0.3),
        "sd, Wald": covers(wald.iloc[-1], sd),
        "sd, profile": profile[0] <= sd <= profile[1],
        "Chi-square": result.chi2_test().pvalue < 0.05,
    }
    if part == "count":
        return found | {"Fraction": covers(result.sterile_fraction(), expit(-2))}
    overall = stats.norm.expect(lambda z: expit(-2 + sd * z))
    own, truth = result.sterile_fraction(by="group"), expit(-2 + intercepts)
    return found | {
        "Fraction": covers(result.sterile_fraction(), overall),
        "Each group's": np.mean((own["lower"] <= truth) & (truth <= own["upper"])),
    }


def other(rng, name, n):
    """Draw a table from one of `OTHER_MODELS`, with 10% sterile."""
    cls, options, parameter, truth = OTHER_MODELS[name]
    mass = other_masses(name, truth)
    counts = np.trim_zeros(rng.multinomial(n, mass / mass.sum()), "b")
    result = cls(np.arange(len(counts)), freq_weights=counts, **options).fit()
    lower, upper = result.conf_int().loc[parameter]
    return {
        "Interval covers": covers(result.sterile_fraction(), 0.1),
        "Wald interval for the parameter covers": lower <= truth <= upper,
        "Chi-square": result.chi2_test().pvalue < 0.05,
    }


def other_masses(name, truth):
    y = np.arange(80)

    def nb_tail(mu, alpha):
        return stats.nbinom.sf(y - 1, 1 / alpha, 1 / (1 + alpha * mu))

    tail = {
        "gamma-count": lambda: np.where(y, gammainc(truth * y, truth * 3), 1),
        "heap": lambda: truth * (y <= 2) + (1 - truth) * nb_tail(4, ALPHA),
        "stop_2": lambda: nb_tail(4, ALPHA) * (1 - truth * (y > 2)),
        "stop_each": lambda: nb_tail(7, 0.05) * (1 - truth) ** np.maximum(y - 1, 0),
        "mixture": lambda: (
            (1 - truth) * nb_tail(2.2, 0.03) + truth * nb_tail(6.7, 0.02)
        ),
    }[name]()
    return 0.1 * (y == 0) - 0.9 * np.diff(tail, append=0)


OTHER_MODELS = {
    "gamma-count": (fs.ZIGammaCount, {}, "shape", 1.5),
    "heap": (fs.ZINB, {"heap_at": 2}, "heap_2", 0.15),
    "stop_2": (fs.ZINB, {"stop_after": 2}, "stop_2", 0.25),
    "stop_each": (fs.ZINB, {"stop_after": "each"}, "stop_each", 0.08),
    "mixture": (fs.ZINBMixture, {}, "share_high", 0.5),
}
STUDIES = {
    "simple": (
        simple,
        ["Covariates", "n", "Sterile"],
        [
            c
            for c in product(FORMULAS, (500, 5000), (0, 0.02, 0.1))
            if c[0] != "both parts" or c[2]
        ],
    ),
    "survey": (survey, ["PSUs", "Sterile"], list(product((40, 200), (0, 0.1)))),
    "classical": (
        classical,
        ["Method", "n"],
        list(product(("rider", "waller", "brass", "cohen"), (500, 5000))),
    ),
    "average": (
        average,
        ["Zero-part covariates", "n", "Errors"],
        [
            *((k, 1000, "model") for k in (1, 3)),
            *product((0, 3), (1000,), ("robust", "survey")),
        ],
    ),
    "difference": (difference, ["n"], [(3000,)]),
    "other": (other, ["Model", "n"], list(product(OTHER_MODELS, (3000,)))),
    "multilevel": (
        multilevel,
        ["Part", "Groups", "Women in each"],
        [("count", 100, 10), ("count", 20, 50), ("zero", 100, 30), ("zero", 20, 150)],
    ),
}


def one_sample(study, number, sample):
    function, _, cells = STUDIES[study]
    rng = np.random.default_rng([list(STUDIES).index(study), number, sample])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return function(rng, *cells[number]) | {"Failed": False}
        except ValueError:
            return {"Failed": True}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    with Pool(options.jobs) as pool:
        for study in options.studies:
            _, names, cells = STUDIES[study]
            for number, cell in enumerate(cells):
                run = partial(one_sample, study, number)
                found = pd.DataFrame(pool.map(run, range(options.samples), 20))
                rates = (100 * found.astype(float).mean()).round(2).to_dict()
                print(dict(zip(names, cell, strict=True)) | rates, flush=True)


if __name__ == "__main__":
    main()
