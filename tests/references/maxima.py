"""The maxima in test_published.py, test_other_models.py and test_stopping.py.

Each likelihood is written from its definition, and maximised by Nelder-Mead.
"""

import numpy as np
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess3

from famsize import datasets

NORM = np.array([150, 180, 420, 180, 50, 15, 5])
# The start and the bounds of each parameter. The first two are the count distribution.
PARAMETERS = {
    "mu": (3.0, (0.5, 12)),
    "alpha": (0.2, (1e-4, 3)),
    "shape": (0.6, (0.05, 10)),
    "sterile": (0.05, (0, 0.5)),
    "stop_each": (0.1, (0, 0.5)),
    "heap_1": (0.05, (0, 0.5)),
    "heap_2": (0.05, (0, 0.5)),
    "mu_high": (7.0, (3, 12)),
    "share_high": (0.4, (0.01, 0.99)),
}


def load(name):
    """Give the sizes, their frequencies, and whether the last class is open."""
    if name == "norm":
        return np.arange(len(NORM)), NORM, False
    table = datasets.load(name)
    labels = table["children"].astype(str)
    sizes = labels.str.rstrip("+").astype(int).to_numpy()
    return sizes, table["families"].to_numpy(), labels.iloc[-1].endswith("+")


def at_least(y, truncated, mu, alpha=None, shape=None, **others):
    """Give P(Y >= y)."""
    if shape is None:
        tail = stats.nbinom.sf(y - 1, 1 / alpha, 1 / (1 + alpha * mu))
    else:
        tail = np.where(y > 0, special.gammainc(shape * y, shape * mu), 1.0)
    if share := others.get("share_high"):
        # The high component has alpha 0 at the maximum, so it is a Poisson.
        tail = (1 - share) * tail + share * stats.poisson.sf(y - 1, others["mu_high"])
    tail *= (1 - others.get("stop_each", 0)) ** np.maximum(y - 1, 0)
    tail /= tail[0] if truncated else 1
    for size in (1, 2):
        heap = others.get(f"heap_{size}", 0)
        tail = heap * (y <= size) + (1 - heap) * tail
    return np.where(y > 0, (1 - others.get("sterile", 0)) * tail, 1.0)


def maximum(name, names, censor=True, **fixed):
    """Give the log-likelihood, the estimates, and the function that was minimised."""
    sizes, families, is_open = load(name)
    y, seen = np.append(sizes, sizes[-1] + 1), families > 0

    def loss(values):
        tail = at_least(
            y, sizes[0] > 0, **dict(zip(names, values, strict=True)), **fixed
        )
        tail[-1] *= not (is_open and censor)
        return -families[seen] @ np.log(-np.diff(tail)[seen])

    values, bounds = zip(*map(PARAMETERS.get, names), strict=True)
    options = {"xatol": 1e-10, "fatol": 1e-10, "maxfev": 5000}
    for _ in range(3):  # A restart renews a simplex that has collapsed.
        values = optimize.minimize(
            loss, values, method="Nelder-Mead", bounds=bounds, options=options
        ).x
    return -loss(values), values, loss


def k_and_p(mu, alpha):
    return f"k {1 / alpha:.4f}, p {1 / (1 + alpha * mu):.5f}"


def main():
    for name in datasets.names():
        if name.startswith("patna"):
            llf, values, _ = maximum(name, ["mu", "alpha"], censor=False)
            print(f"{name}: {k_and_p(*values)}, llf {llf:.4f}")
        for censor in () if name.startswith(("patna", "dhs")) else (False, True):
            llf, values, loss = maximum(name, ["mu", "alpha", "sterile"], censor)
            se = np.sqrt(np.linalg.inv(approx_hess3(values, loss, 1e-4))[2, 2])
            print(
                f"{name}, {'censor' if censor else 'lower'}: sterile {values[2]:.5f} "
                f"({se:.5f}), {k_and_p(*values[:2])}, llf {llf:.3f}"
            )
    best, (*_, estimate), _ = maximum("reed_1965", ["mu", "alpha", "sterile"])

    def deviance(sterile, cutoff=0.0):
        restricted = maximum("reed_1965", ["mu", "alpha"], sterile=sterile)[0]
        return 2 * (best - restricted) - cutoff

    cutoff = stats.chi2.ppf(0.95, 1)
    limits = [optimize.brentq(deviance, estimate, x, (cutoff,), 1e-7) for x in (0, 0.2)]
    print("reed_1965: profile", np.round(limits, 5), f"LR {deviance(0):.3f}")
    for name, names in [
        *((x, "mu shape sterile") for x in ("jordan_1994", "reed_1965", "norm")),
        ("norm", "mu shape sterile heap_2"),
        ("dhs_niger", "mu shape"),
        ("dhs_niger", "mu alpha heap_1"),
        ("dhs_niger", "mu alpha mu_high share_high"),
        *(
            (x, f"mu {y} sterile stop_each")
            for x in ("jordan_1994", "reed_1965")
            for y in ("alpha", "shape")
        ),
    ]:
        llf, values, _ = maximum(name, names.split())
        found = ", ".join(map("{} {:.5f}".format, names.split(), values))
        print(f"{name}: {found}, log mu {np.log(values[0]):.5f}, llf {llf:.4f}")
