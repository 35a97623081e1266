"""Survey designs: sampling weights, strata, and one or more stages of clusters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from famsize._data.frame import InputData
from famsize._data.sampling_units import Clusters, label_codes
from famsize._display import listed
from famsize._typing import Array


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """The design of a complex survey, to pass to a model as ``survey=``.

    Standard errors are then computed by Taylor linearisation. Without `fpc`, primary
    sampling units (PSUs) are taken to be drawn with replacement within strata. Pass the
    whole data set to the model, and select a subpopulation with the model's ``subset``.

    Parameters
    ----------
    weights : str or array_like, optional
        The sampling weights, or their column name. Any scale will do, so DHS's
        ``v005`` need not be divided. By default, the weights follow from `fpc`, or are
        equal.
    strata : str, array_like or list of those, optional
        The stratum of each row. A list of columns is crossed. By default, there is one
        stratum.
    psu : str, array_like or list of those, optional
        The PSU of each row, numbered within or across strata. A list has a column for
        each stage of sampling. By default, each observation is its own PSU.
    lonely_psu : {"raise", "adjust", "certainty"}, default "raise"
        How to treat a stratum with only one PSU. "raise" raises ValueError. "adjust"
        uses the deviation of the PSU from the overall mean, which is conservative.
        With "certainty", the stratum adds no variance.
    fpc : str, array_like or list of those, optional
        For the finite-population correction, the number of units in the population of
        each row's stratum. A list has a column or a number for each stage. As in R,
        values of at most 1 are sampling fractions. A later stage adds variance only
        with `fpc`.

    See Also
    --------
    famsize.ReplicateDesign : For a file with replicate weights.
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
    fpc: Any = None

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

    @property
    def _columns(self) -> list[Any]:
        """The arguments that may name columns."""
        given = self.weights, self.strata, self.psu, self.fpc
        return [x for argument in given for x in as_columns(argument)]

    def _sampling_weights(
        self, data: InputData, positions: Array, families: Array
    ) -> Array:
        """Return the weights of the rows at `positions`, without rescaling."""
        if self.weights is not None or self.fpc is None:
            return read_weights(data, "The survey weight", self.weights, positions)
        stages = self._stages(data, positions[families[positions] > 0], families)
        inverse = [
            1 / x.fraction[x.stratum[positions]] for x in stages if x.fraction.any()
        ]
        return np.prod(inverse, axis=0)

    def _stages(
        self, data: InputData, fitted: Array, families: Array
    ) -> Iterator[_Stage]:
        """Yield the stages that add variance. `families` has a weight for every row."""
        psus, counts = as_columns(self.psu, data), as_columns(self.fpc, data)
        if isinstance(self.fpc, list | tuple) and len(self.fpc) <= len(psus):
            counts = list(self.fpc)  # A stage may have one number for all its rows.
        if len(counts) > max(len(psus), 1):
            raise ValueError(
                f"fpc has {len(counts)} columns, and psu has {len(psus)}. Give a "
                "column of each for every stage."
            )
        strata = [data.per_row("strata", x) for x in as_columns(self.strata, data)]
        stratum = _crossed(data, "strata", strata, fitted)
        for stage, psu in enumerate(psus[: len(counts) + 1] or [None]):
            labels = np.arange(len(data)) if psu is None else data.per_row("psu", psu)
            outer = pd.Series(stratum).mask(stratum < 0)
            unit = _crossed(data, "psu", [outer, pd.Series(labels)], fitted)
            copies = families if psu is None else np.ones(len(data))
            sampled = np.flatnonzero((unit >= 0) & (families > 0))
            examples = sampled[np.unique(unit[sampled], return_index=True)[1]]
            size = np.bincount(stratum[examples], copies[examples], stratum.max() + 1)
            fraction = np.zeros(len(size))
            if stage < len(counts):
                fraction = _fractions(data, counts[stage], stratum, size, fitted)
            yield _Stage(stratum, unit, copies, size, fraction, strata)
            stratum, strata = unit, [*strata, pd.Series(labels)]

    def _units(self, data: InputData, positions: Array, families: Array) -> Clusters:
        """Return the sampling units of the rows at `positions`."""
        used = families[positions] > 0
        fitted, stages = positions[used], list[Clusters]()
        reached = np.ones(len(fitted))
        for stage in self._stages(data, fitted, families):
            _, first, codes = np.unique(
                stage.unit[fitted], return_index=True, return_inverse=True
            )
            own = stage.stratum[fitted]
            present, example = np.unique(own, return_index=True)
            scale = reached[example] * (1 - stage.fraction[present])
            lonely = (stage.size[present] <= 1) & (scale > 0)
            if lonely.any() and self.lonely_psu == "raise":
                raise ValueError(
                    _lonely_message(stage.labels, fitted[example[lonely]], bool(stages))
                )
            unit = np.zeros(len(positions), dtype=np.intp)
            unit[used] = codes
            stages.append(
                Clusters(
                    unit,
                    stage.copies[fitted[first]],
                    np.searchsorted(present, own[first]),
                    stage.size[present],
                    self.lonely_psu,
                    1.0 if self.fpc is None else scale,
                )
            )
            reached = reached * stage.fraction[own]
        return reduce(
            lambda later, earlier: replace(earlier, within=later), stages[::-1]
        )


class _Stage(NamedTuple):
    """One stage: the codes of the rows, and the size and fraction of each stratum."""

    stratum: Array
    unit: Array
    copies: Array
    size: Array
    fraction: Array
    labels: list[pd.Series]


def as_columns(given: Any, data: InputData | None = None) -> list[Any]:
    """Tell a list of columns from one column that is given as a list of values."""
    if isinstance(given, pd.DataFrame):
        return [column for _, column in given.items()]
    if not isinstance(given, list | tuple) or not given:
        return [] if given is None else [given]
    if isinstance(given[0], str):
        are_values = data and len(given) == len(data) and given[0] not in data.frame
        return [given] if are_values else list(given)
    return (
        list(given) if isinstance(given[0], pd.Series | np.ndarray | list) else [given]
    )


def _crossed(
    data: InputData, role: str, columns: list[pd.Series], fitted: Array
) -> Array:
    """Return sorted codes for the combinations of columns; -1 if one is missing."""
    codes = np.zeros(len(data), dtype=np.int64)
    for column in columns:
        label_codes(data, role, column.iloc[fitted])
        own, levels = pd.factorize(column, sort=True)
        known = (codes >= 0) & (own >= 0)
        codes[known] = pd.factorize((codes * len(levels) + own)[known], sort=True)[0]
        codes[~known] = -1
    return codes


def _fractions(
    data: InputData, given: Any, stratum: Array, size: Array, fitted: Array
) -> Array:
    """Return the sampling fraction of each stratum that has a fitted row."""
    column = data.per_row("fpc", given).iloc[fitted]
    rule = "It must be the number of units in the population. Correct it."
    values = data.numbers("fpc", column, lambda x: np.isfinite(x) & (x > 0), rule)
    data.raise_if("fpc", column, np.isnan(values), rule)
    own, population = stratum[fitted], np.ones(len(size))
    population[own] = values
    remedy = "Other rows of its stratum or PSU have another value. Give them all one."
    data.raise_if("fpc", column, ~np.isclose(values, population[own], 1e-9), remedy)
    if values.max() <= 1:
        return population
    remedy = "That is fewer than the units sampled there. Give the population's number."
    data.raise_if("fpc", column, values < size[own] * (1 - 1e-9), remedy)
    return np.minimum(size / population, 1.0)


def _lonely_message(labels: list[pd.Series], rows: Array, is_later: bool) -> str:
    where, unit = "The design", "unit at the next stage" if is_later else "PSU"
    if labels:
        keys = list(zip(*(x.iloc[rows].tolist() for x in labels), strict=True))
        names = listed(key if key[1:] else key[0] for key in keys)
        kind = "Cluster" if is_later else "Stratum"
        where = f"{kind} {names} of {listed(x.name for x in labels)}"
    return (
        f"{where} has only one {unit}, so its variance cannot be estimated. Merge it "
        "with a similar stratum, or pass lonely_psu='adjust' or 'certainty'. If you "
        "selected rows beforehand, pass the whole file and use subset."
    )


def read_weights(data: InputData, role: str, given: Any, positions: Array) -> Array:
    if given is None:
        return np.ones(len(positions))
    column = data.per_row_at(role, given, positions)
    rule = "It must be finite and not negative. Correct it, or leave the row out."
    weights = data.numbers(role, column, lambda w: np.isfinite(w) & (w >= 0), rule)
    data.raise_if(role, column, np.isnan(weights), rule)
    return weights
