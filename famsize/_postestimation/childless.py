"""The childless families, split into the sterile and the childless by chance."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from famsize._data.observations import Observations
from famsize._data.sample import group_members
from famsize._estimation.fit import Fit
from famsize._estimation.loglike import split_blocks
from famsize._postestimation.random_effects import given_groups
from famsize._postestimation.sterility import check_groups, is_ambiguous, is_by_group
from famsize._postestimation.tabulation import stack_groups
from famsize._typing import Array


def childless(fit: Fit, by: Any = None) -> pd.DataFrame:
    """Split the observed childless into sterile and by chance, by Bayes' rule."""
    sample = fit.spec.sample
    fit.spec.require_sterile_class("the split of the childless")
    if by is None:
        return childless_frame(
            split_childless(fit, sample.aggregated), sample.aggregated.nobs
        )
    index, members = group_members(sample, by)
    conditional = is_by_group(fit, by)
    if not (conditional and fit.spec.has_random_zero_part):
        check_groups(fit, by, index, members)
    groups = map(sample.rows.take, members)
    tables = [
        childless_frame(split_childless(fit, x, conditional), x.nobs) for x in groups
    ]
    return stack_groups(index, tables)


@np.errstate(all="ignore")
def split_childless(fit: Fit, rows: Observations, conditional: bool = False) -> Array:
    """Return the two numbers; if `conditional`, at each group's own intercept."""
    spec = fit.spec
    log_prob = spec.distribution.count_component.log_interval_prob
    families = np.full(2, np.nan if is_ambiguous(fit, rows) else 0.0)
    # A class such as "0-1" holds some childless families too.
    for block in split_blocks(rows.take(rows.lower == 0)):
        assert block.bounds is not None
        eta = block.eta(spec.layout, fit.params)
        eta = given_groups(fit, eta, block.groups) if conditional else eta
        log_class = log_prob(*block.bounds, eta, False).value
        posterior = spec.distribution.zero_log_odds(eta) - log_class
        none = np.exp(log_prob(0, 0, eta, False).value - log_class)
        families += (
            np.array([expit(posterior), expit(-posterior) * none]) @ block.weights
        )
    return families


def childless_frame(families: Array, total: float) -> pd.DataFrame:
    """Tabulate the sterile and the childless by chance, out of `total` families."""
    childless = families.sum() if families.sum() > 1e-12 * total else np.nan
    shares = {
        "share_of_childless": families / childless,
        "share_of_all": families / total,
    }
    return pd.DataFrame({"families": families} | shares, ["sterile", "by_chance"])
