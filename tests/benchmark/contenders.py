"""What is timed, and the process that times one of them: ``NAME SIZE``.

A contender prepares its data and gives back the job, which runs from the formula to
the standard errors and returns the log-likelihood.
"""

import json
import statistics
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
from scipy import stats
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP

import famsize as fs
from tests.benchmark.population import (
    CATEGORIES,
    COUNT,
    ZERO,
    botswana,
    census,
    parity_tables,
    survey,
    villages,
    women,
)

PLAIN, INFLATED = f"children ~ {COUNT}", f"children ~ {COUNT} | {ZERO}"
CENSUS = "children ~ urban + C(region) + C(school) + C(cohort) | urban + C(cohort)"
MULTILEVEL = "v201 ~ v025 + v106 + (1 | v021)"
ENOUGH_SECONDS, MOST_SECONDS, MOST_RUNS = 3.0, 10.0, 25


def finished(result):
    assert len(result.bse) == len(result.params)
    return result.llf


def ours(model, formula, data, **keywords):
    return lambda: finished(model.from_formula(formula, data, **keywords).fit())


def theirs(model, formula, data, zero=None):
    def job():
        extra = {"exog_infl": patsy.dmatrix(zero, data)} if zero else {}
        return finished(model.from_formula(formula, data, **extra).fit(disp=False))

    return job


def matrices(data):
    return (np.asfortranarray(patsy.dmatrix(x, data)) for x in (COUNT, ZERO))


def from_arrays(rows):
    data = women(rows)
    y, (count, zero) = data["children"].to_numpy(), matrices(data)
    return lambda: finished(fs.ZINB(y, count, exog_infl=zero).fit())


def compiled(model, rows):
    """Time edi-kernels, which takes finished design matrices and no formula."""
    import edi_kernels as edi

    data = mothers(rows) if model == "ZTNB" else women(rows)
    y, (count, zero) = data["children"].to_numpy(float), matrices(data)
    if model == "ZINB":
        return lambda: -edi.fast_zinb_with_var(count, zero, y)["neg_ll"]
    if model == "ZTNB":
        return lambda: -edi.fast_truncated_negbin_count(count, y)["neg_ll"]
    y = y.astype(np.int32)

    def loglike(found):
        k, mu = found["dispersion"], np.exp(count @ found["b"])
        return stats.nbinom.logpmf(y, k, k / (k + mu)).sum()

    # This function returns no log-likelihood, so it is computed after the timing.
    return lambda: partial(loglike, edi.fast_neg_bin(count, y))


def quadrature_peer(rows):
    import glmm

    data = survey(rows)
    options = {"offset": np.log(data["years"]), "nagq": 25, "anova_test": "Wald"}
    return lambda: glmm.fit(data, MULTILEVEL, "poisson", **options).loglik


def mothers(rows):
    return women(rows).query("children > 0")


def jordan(model=fs.ZINB, **keywords):
    table = fs.datasets.load("jordan_1994")
    return model.from_formula(
        "children ~ 1", table, freq_weights="families", **keywords
    ).fit()


def jordan_rows():
    # statsmodels has no open class, so 13+ is 13.
    families = fs.datasets.load("jordan_1994")["families"]
    return pd.DataFrame({"children": np.repeat(np.arange(14), families)})


def many_levels(rows):
    data = women(rows).assign(place=np.random.default_rng(1).integers(500, size=rows))
    return ours(fs.ZINB, "children ~ x1 + C(place)", data)


def many_tables(tables):
    stacked = parity_tables(tables)
    return lambda: fs.groups.fit(fs.ZINB, stacked, "place")["llf"].sum()


def grouped_first(rows):
    data = census(rows)

    def job():
        table = data.groupby(["children", *CATEGORIES]).size().reset_index(name="n")
        return ours(fs.ZINB, CENSUS, table, freq_weights="n")()

    return job


def after(result, function, *arguments, **keywords):
    """Time what `function` does with a result that is already fitted."""

    def job():
        # Or only the first run would do the work. Version 0.1.0 calls it `memo`.
        (
            getattr(result._fit, "cache", None) or getattr(result._fit, "memo", {})
        ).clear()
        if isinstance(function, str):
            getattr(result, function)(*arguments, **keywords)
        else:
            function(result)
        return np.nan

    return job


def fitted(formula, rows):
    return fs.ZINB.from_formula(formula, women(rows)).fit()


ZINB_P = sm.ZeroInflatedNegativeBinomialP
CONTENDERS = {
    "ZINB": lambda n: ours(fs.ZINB, INFLATED, women(n)),
    "statsmodels ZINB": lambda n: theirs(ZINB_P, PLAIN, women(n), ZERO),
    "NB": lambda n: ours(fs.NB, PLAIN, women(n)),
    "statsmodels NB": lambda n: theirs(sm.NegativeBinomial, PLAIN, women(n)),
    "ZTNB": lambda n: ours(fs.ZTNB, PLAIN, mothers(n)),
    "statsmodels ZTNB": lambda n: theirs(
        TruncatedLFNegativeBinomialP, PLAIN, mothers(n)
    ),
    **{f"edi-kernels {x}": partial(compiled, x) for x in ("ZINB", "NB", "ZTNB")},
    "Jordan": lambda n: lambda: finished(jordan(open_class="lower")),
    "statsmodels Jordan": lambda n: theirs(ZINB_P, "children ~ 1", jordan_rows()),
    "multilevel ZINB": lambda n: ours(fs.ZINB, f"{MULTILEVEL} | v012", survey(n)),
    "multilevel Poisson": lambda n: ours(
        fs.Poisson, MULTILEVEL, survey(n), exposure="years"
    ),
    "glmm multilevel Poisson": quadrature_peer,
    "ZICOMPoisson": lambda n: ours(fs.ZICOMPoisson, "ceb ~ educ + urban", botswana(n)),
    "COMPoisson": lambda n: ours(
        fs.COMPoisson, "ceb ~ educ + urban + age + I(age**2)", botswana(n)
    ),
    "groups": many_tables,
    "bootstrap": lambda n: after(jordan(), "bootstrap", n, rng=0),
    "ks_test": lambda n: after(jordan(), "ks_test", n, rng=0),
    "500 levels": many_levels,
    "nobody sterile": lambda n: ours(fs.ZINB, INFLATED, women(n, sterile=False)),
    "sensitivity, Jordan": lambda n: after(jordan(), fs.sensitivity),
    "sensitivity": lambda n: after(fitted("children ~ x1", n), fs.sensitivity),
    "mixture profile": lambda n: after(
        jordan(fs.ZINBMixture), "conf_int", method="profile"
    ),
    "villages": lambda n: ours(fs.ZINB, "children ~ x1 + (1 | village)", villages(n)),
    "arrays": from_arrays,
    "ZIGammaCount": lambda n: ours(fs.ZIGammaCount, INFLATED, women(n)),
    "summary": lambda n: after(fitted(INFLATED, n), "summary"),
    "categories": lambda n: ours(fs.ZINB, CENSUS, census(n)),
    "grouped first": grouped_first,
}
#: The data of each model in peers.R.
R_MODELS = {
    "pscl ZINB": women,
    "glmmTMB ZINB": women,
    "glmmTMB multilevel ZINB": survey,
    "glmmTMB COMPoisson": botswana,
    "glmmTMB ZICOMPoisson": botswana,
}


def resident(field):
    """Give bytes in memory, now or at the peak; only Linux says."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    [line] = (x for x in status.read_text().splitlines() if x.startswith(field))
    return 1024.0 * int(line.split()[1])


def measure(job):
    """Give the median CPU seconds, the log-likelihood, and the extra peak bytes."""
    before, times, peak = resident("VmRSS"), [], None
    if np.isfinite(before):
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    while len(times) < MOST_RUNS:
        # Three runs keep the first, which waits for new memory, from being the median.
        if sum(times) > (ENOUGH_SECONDS if len(times) >= 3 else MOST_SECONDS):
            break
        start = time.process_time()
        llf = job()
        times.append(time.process_time() - start)
        peak = resident("VmHWM") - before if peak is None else peak
    return statistics.median(times), llf() if callable(llf) else llf, peak


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, size = sys.argv[1], int(sys.argv[2])
    if name in R_MODELS:
        R_MODELS[name](size).to_csv(sys.argv[3], index=False)
    else:
        print(json.dumps(measure(CONTENDERS[name](size))))
