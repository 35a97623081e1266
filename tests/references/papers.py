"""The column ``recomputed`` of notebooks/published.csv, from the papers' formulas.

As in the papers, an open class is treated as exactly its lower bound.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from tests.references.maxima import load

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
SHARMA = pd.read_csv(NOTEBOOKS / "sharma_inputs.csv", index_col="table")
REGIONAL_R = {"dhs_west_central": 0.251, "dhs_east_south": 0.238}


def frequencies(name):
    """Give the families of size 0, 1, ...; a region is the sum of its countries."""
    parts = SHARMA.index[SHARMA.region == name] if name in REGIONAL_R else [name]
    sizes, families, _ = zip(*map(load, parts), strict=True)
    return np.bincount(np.concatenate(sizes), np.concatenate(families))


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-15, rtol=1e-15)


def estimate(f, method):
    """Give k and p."""
    x = np.arange(len(f))
    t0, t1, t2, t3 = (f[1:] @ x[1:] ** j for j in range(4))
    if method == "moments":
        mean = t1 / f.sum()
        variance = t2 / f.sum() - mean**2
        return mean**2 / (variance - mean), mean / variance
    if method == "rider":
        k = (2 * t2**2 - t1 * t2 - t1 * t3) / (t1 * t3 - t1 * t2 + t1**2 - t2**2)
        return k, (t1 * t2 - t1**2) / (t1 * t3 - t2**2)
    if method == "brass":
        p = t1 / t0 * (t0 - 1) / (t2 - t1**2 / t0) * (1 - f[1] / t0)
        return (p * t1 - f[1]) / t0 / (1 - p), p

    def truncated_mean(k, p):
        return k * (1 - p) / p / -np.expm1(k * np.log(p))

    if method in ("waller", "zinb_moments"):
        ratio = t2 / t1 - 1
        k = root(
            lambda k: truncated_mean(k, 1 / (1 + ratio / (k + 1))) - t1 / t0, 0.1, 1e4
        )
        return k, 1 / (1 + ratio / (k + 1))

    def best_p(k):
        if method == "ml_nb":
            return k / (k + t1 / f.sum())
        return root(lambda p: truncated_mean(k, p) - t1 / t0, 0.01, 1 - 1e-9)

    def score(k):
        p = best_p(k)
        fertile = f.sum() if method == "ml_nb" else t0 / (1 - p**k)
        return f @ (special.digamma(x + k) - special.digamma(k)) + fertile * np.log(p)

    return (k := root(score, 0.5, 1000)), best_p(k)


def brass_covariance(f, k, p):
    x, z, mothers = np.arange(len(f)), p**k, f[1:].sum()
    pp = mothers * k * (1 - (k + 1) * z) / (p * (1 - z)) ** 2 + f @ x / (1 - p) ** 2
    pk = -mothers * (1 - (1 - k * np.log(p)) * z) / (p * (1 - z) ** 2)
    kk = f @ (special.polygamma(1, k) - special.polygamma(1, x + k))
    kk -= mothers * z * (np.log(p) / (1 - z)) ** 2
    (var_p, cov_pk), (_, var_k) = np.linalg.inv([[pp, pk], [pk, kk]])
    return {"var_p": var_p, "var_k": var_k, "cov_pk": cov_pk}


def correlations(name, f):
    x, n = np.arange(len(f)), f.sum()
    mean = f @ x / n
    variance = f @ (x - mean) ** 2 / (n - 1)

    def implied(s):
        scale = (s * variance + (1 - s) * mean) * ((1 - s) * variance + s * mean)
        return np.sqrt(s * (1 - s) / scale) * (variance - mean)

    r = REGIONAL_R.get(name) or SHARMA.observed_r[name]
    margin = 1.96 * (1 - r**2) / np.sqrt(n * (1 if name in REGIONAL_R else 10))
    return {
        "corr_equal_sexes": implied(0.5),
        "corr_unequal_sexes": implied(0.51),
        "corr_lower": r - margin,
        "corr_upper": r + margin,
    }


def chi_square(name, f, expected, first):
    pool = 13 if name == "reed_1965" else SHARMA.pool_from.get(name)
    if pool is None:
        # Sinha and Kumar pool from the first cell of the tail that expects under 5.
        sparse = np.flatnonzero(
            (expected < 5) & (np.arange(len(f)) > expected.argmax())
        )
        pool = sparse[0] if len(sparse) else len(f) - 1
        pool -= expected[pool:].sum() < 5
    observed, fitted = (np.append(x[first:pool], x[pool:].sum()) for x in (f, expected))
    chi2, df = np.sum((observed - fitted) ** 2 / fitted), len(fitted) - 3
    return {"chi2": chi2, "df": df, "pvalue": stats.chi2.sf(chi2, df)}


@cache
def figures(name, method):
    f = frequencies(name)
    (k, p), x, n = estimate(f, method), np.arange(len(f)), f.sum()
    births, has_all = stats.nbinom(k, p), method in ("moments", "ml_nb")
    fertile = n if has_all else f[1:].sum() / births.sf(0)
    expected = fertile * np.append(births.pmf(x[:-1]), births.sf(x[-2]))
    sterile, compared = f[0] - expected[0], np.append(expected[0], f[1:])
    if method == "zinb_moments":
        expected[0] = compared[0] = f[0]
    found = {
        "k": k,
        "p": p,
        "mean": f @ x / n if method[:2] in ("br", "ml") else births.mean(),
        "variance": births.var(),
        "prob_zero": p**k,
        "n_total": fertile,
        "n_zero_fertile": fertile * p**k,
        "sterile_count": sterile,
        "sterile_fraction": sterile / n,
        "fertile_fraction": 1 - sterile / n,
        "childless_fraction": f[0] / n,
        "prob_3_or_more": births.sf(2) / births.sf(0),
        "ks": np.abs(np.cumsum(compared - expected)).max() / compared.sum(),
        "ks_critical_1pct": 1.63 / np.sqrt(compared.sum()),
        "expected": expected,
        **{f"t{j}": f[1:] @ x[1:] ** j for j in range(4)},
        **chi_square(name, f, expected, 0 if has_all else 1),
    }
    if f[0]:
        found["sterile_share_of_childless"] = sterile / f[0]
        found["zero_inflation_index"] = 1 + np.log(f[0] / n) * n / (f @ x)
    if method == "brass":
        found |= brass_covariance(f, k, p) | correlations(name, f)
    return found


def recomputed(published):
    def value(row):
        found = figures(row.table, row.method)[row.quantity]
        return found[int(row.children)] if row.quantity == "expected" else found

    return pd.Series(map(value, published.itertuples()), published.index)


def main():
    published = pd.read_csv(NOTEBOOKS / "published.csv")
    gaps = (recomputed(published) / published["recomputed"] - 1).abs()
    print("The largest relative differences from published.csv:")
    print(gaps.groupby(published["method"]).max().to_string())
