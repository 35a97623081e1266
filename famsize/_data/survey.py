"""Survey designs and clusters: sampling weights, strata and primary sampling units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from famsize._data.frame import InputData
from famsize._display import listed
from famsize._typing import Array


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """The design of a complex survey, to pass to a model as ``survey=``.

    Standard errors are then computed by Taylor linearisation, assuming that primary
    sampling units (PSUs) are drawn with replacement within strata. Pass the whole
    data set to the model, and select a subpopulation with the model's ``subset``.

    Parameters
    ----------
    weights : str or array_like, optional
        The sampling weights, or their column name. Any scale will do, so DHS's
        ``v005`` need not be divided. By default, all weights are equal.
    strata : str or array_like, optional
        The stratum of each row. By default, there is one stratum.
    psu : str or array_like, optional
        The PSU of each row, numbered within or across strata. By default, each
        observation is its own PSU.
    lonely_psu : {"raise", "adjust", "certainty"}, default "raise"
        How to treat a stratum with only one PSU. "raise" raises ValueError. "adjust"
        uses the deviation of the PSU from the overall mean, which is conservative.
        With "certainty", the stratum adds no variance.

    See Also
    --------
    famsize.ZINB.from_formula : Takes ``survey``, as every model does.

    Examples
    --------
    >>> import famsize as fs
    >>> women = fs.simulate_families(600, k=8, p=0.6, rng=0)
    >>> women["cluster"] = women.index // 20
    >>> women["region"] = women.index // 200
    >>> women["weight"] = 1 + women["region"]
    >>> design = fs.SurveyDesign(weights="weight", strata="region", psu="cluster")
    >>> result = fs.Poisson.from_formula("children ~ 1", women, survey=design).fit()
    >>> print(f"{result.params['Intercept']:.3f} ({result.bse['Intercept']:.3f})")
    1.665 (0.025)
    """

    weights: Any = None
    strata: Any = None
    psu: Any = None
    lonely_psu: str = "raise"

    def __post_init__(self) -> None:
        if self.lonely_psu not in ("raise", "adjust", "certainty"):
            raise ValueError(
                "lonely_psu must be 'raise', 'adjust' or 'certainty', not "
                f"{self.lonely_psu!r}."
            )

    @classmethod
    def dhs(cls, **overrides: Any) -> SurveyDesign:
        """Return the design of a Demographic and Health Survey's file of women.

        Parameters
        ----------
        **overrides
            Any argument of `SurveyDesign`, in place of ``weights="v005"``,
            ``psu="v021"``, ``strata="v022"`` or ``lonely_psu="adjust"``.

        Returns
        -------
        SurveyDesign
            The design, to pass to a model as ``survey=``.

        Examples
        --------
        >>> import famsize as fs
        >>> fs.SurveyDesign.dhs(strata="v023").strata
        'v023'
        """
        usual = {"weights": "v005", "psu": "v021", "strata": "v022"}
        return cls(**(usual | {"lonely_psu": "adjust"} | overrides))


@dataclass(frozen=True, eq=False)
class Clusters:
    """Primary sampling units (PSUs), drawn with replacement within strata.

    Attributes
    ----------
    unit : ndarray
        The PSU of each fitted row.
    copies, stratum : ndarray
        The number of identical PSUs that each PSU represents, and its stratum. A row
        of an unclustered frequency table represents several PSUs.
    size : ndarray
        The number of PSUs in each stratum, including PSUs with no fitted row.
    lonely : str
        The treatment of a stratum with one PSU: ``"adjust"`` or ``"certainty"``.
    """

    unit: Array
    copies: Array
    stratum: Array
    size: Array
    lonely: str = "certainty"

    @property
    def units(self) -> float:
        """The number of PSUs that contain fitted observations."""
        return float(self.copies.sum())

    def variance(self, values: Array) -> Array:
        """Return the covariance matrix of the column totals of weighted `values`."""
        totals = _sum_by(self.unit, values, len(self.copies))
        several = self.size > 1
        # A stratum with one PSU is centred at zero, the overall mean of the scores.
        means = _sum_by(self.stratum, totals, len(self.size))
        means *= (several / self.size)[:, None]
        factor = np.full(len(self.size), float(self.lonely == "adjust"))
        factor[several] = self.size[several] / (self.size[several] - 1)
        deviations = totals / self.copies[:, None] - means[self.stratum]
        fitted = (deviations.T * (self.copies * factor[self.stratum])) @ deviations
        return fitted + (means.T * (self._unfitted_units() * factor)) @ means

    def resample(self, rng: np.random.Generator) -> Array:
        """Draw a multiplier for each row's weight, by the Rao-Wu (1988) bootstrap."""
        multipliers, unfitted = np.ones(len(self.copies)), self._unfitted_units()
        order = np.argsort(self.stratum, kind="stable")
        strata = np.split(order, np.cumsum(np.bincount(self.stratum))[:-1])
        for members, size, others in zip(strata, self.size, unfitted, strict=True):
            if size > 1:
                draws = max(round(size) - 1, 1)
                probs = np.append(self.copies[members], others) / size
                drawn = rng.multinomial(draws, probs / probs.sum())[:-1]
                multipliers[members] = drawn * size / draws / self.copies[members]
            elif self.lonely == "adjust":
                multipliers[members] = 2 * rng.integers(2)
        return multipliers[self.unit]

    def _unfitted_units(self) -> Array:
        return np.maximum(self.size - np.bincount(self.stratum, self.copies), 0.0)


def sampling_weights(design: Any, data: InputData, positions: Array) -> Array:
    """Return the sampling weights of the rows at `positions`, without rescaling."""
    if not isinstance(design, SurveyDesign):
        raise ValueError(
            f"survey must be a famsize.SurveyDesign, not {type(design).__name__}. Pass "
            "SurveyDesign(weights=..., strata=..., psu=...)."
        )
    if design.weights is None:
        return np.ones(len(positions))
    role = "The survey weight"
    column = data.per_row_at(role, design.weights, positions)
    rule = "It must be finite and not negative. Correct it, or leave the row out."
    weights = data.numbers(role, column, lambda w: np.isfinite(w) & (w >= 0), rule)
    data.raise_if(role, column, np.isnan(weights), rule)
    return weights


def sampling_units(
    design: SurveyDesign, data: InputData, positions: Array, families: Array
) -> Clusters:
    """Return the PSUs of the fitted rows; `families` has a weight per row of `data`."""
    used = families[positions] > 0
    fitted = positions[used]
    columns = {
        role: pd.Series(default) if given is None else data.per_row(role, given)
        for role, given, default in (
            ("strata", design.strata, np.zeros(len(data))),
            ("psu", design.psu, np.arange(len(data))),
        )
    }
    for role, column in columns.items():
        _label_codes(data, role, column.iloc[fitted])
    strata, names = pd.factorize(columns["strata"], sort=True)
    psus, _ = pd.factorize(columns["psu"], sort=True)
    keys = strata * len(data) + psus
    in_design = np.flatnonzero((strata >= 0) & (psus >= 0) & (families > 0))
    psu_rows = in_design[np.unique(keys[in_design], return_index=True)[1]]
    copies = families if design.psu is None else np.ones(len(data))
    sizes = np.bincount(strata[psu_rows], copies[psu_rows])

    _, first, codes = np.unique(keys[fitted], return_index=True, return_inverse=True)
    present, stratum = np.unique(strata[fitted[first]], return_inverse=True)
    lonely = present[sizes[present] <= 1]
    if len(lonely) and design.lonely_psu == "raise":
        where = "The design"
        if design.strata is not None:
            where = f"Stratum {listed(names[lonely])} of {columns['strata'].name!r}"
        raise ValueError(
            f"{where} has only one PSU, so its variance cannot be estimated. Merge it "
            "with a similar stratum, or pass lonely_psu='adjust' or 'certainty'. If "
            "you selected rows beforehand, pass the whole file and use subset."
        )
    unit = np.zeros(len(positions), dtype=np.intp)
    unit[used] = codes
    return Clusters(
        unit, copies[fitted[first]], stratum, sizes[present], design.lonely_psu
    )


def read_groups(
    data: InputData, groups: Any, positions: Array, used: Array
) -> Clusters:
    """Return unstratified clusters for the rows at `positions` that are `used`."""
    unlabelled = np.ndim(groups) == 1 and not isinstance(groups, pd.Series)
    if unlabelled and len(groups) == len(positions):
        # Accept one value per row kept, which is what statsmodels requires.
        column = pd.Series(groups, positions, name="groups")[used]
    else:
        column = data.per_row_at("groups", groups, positions[used])
    codes = _label_codes(data, "groups", column)
    count = codes.max() + 1
    if count < 2:
        raise ValueError(
            "groups puts every family in one cluster, which gives no standard errors. "
            "Name the column that identifies the clusters."
        )
    unit = np.zeros(len(positions), dtype=np.intp)
    unit[used] = codes
    return Clusters(unit, np.ones(count), np.zeros(count, np.intp), np.array([count]))


def _label_codes(data: InputData, role: str, column: pd.Series) -> Array:
    """Return the codes of the sorted labels; raise ValueError if a label is missing."""
    codes = pd.factorize(column, sort=True)[0]
    remedy = "Every family fitted needs one. Fill it in, or leave the row out."
    data.raise_if(role, column, codes < 0, remedy)
    return codes


def _sum_by(codes: Array, values: Array, length: int) -> Array:
    return np.column_stack([np.bincount(codes, x, length) for x in values.T])
