"""The model class that every model of family size shares."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from inspect import cleandoc
from numbers import Real
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.base.model import GenericLikelihoodModel

from famsize._data.build import build_sample
from famsize._data.design import ModelInput, array_source
from famsize._data.expressions import column_or_expression
from famsize._data.patsy_design import formula_source
from famsize._data.replicate_design import Survey
from famsize._data.sample import Sample, SampleInfo, read_prediction_data
from famsize._data.scope import caller_environment
from famsize._display import listed
from famsize._distributions.base import Distribution
from famsize._distributions.random_intercept import RandomIntercept
from famsize._estimation import loglike
from famsize._estimation.covariance import choose_cov_type
from famsize._estimation.fit import Fit, Specification
from famsize._estimation.multistart import maximize
from famsize._estimation.quadrature import Integral, accurate_integral
from famsize._postestimation.notes import fit_warnings
from famsize._postestimation.prediction import Quantity, predict
from famsize._results import CountResults, CountResultsWrapper
from famsize._typing import Array
from famsize.exceptions import warn
from famsize.models._definition import ModelDefinition
from famsize.models._options import ModelOptions
from famsize.models._validation import (
    check_constants,
    check_estimable,
)
from famsize.saving import PicklingMixin

__all__ = ["CountModel"]

_NO_OPTIONS = ModelOptions()
_Model = TypeVar("_Model", bound="CountModel")
_METHODS = (
    *("newton", "nm", "bfgs", "lbfgs", "powell"),
    *("cg", "ncg", "basinhopping", "minimize"),
)
_EXOG_INFL = """
exog_infl : array_like, optional
    The zero part's columns, with the constant. Default: a constant.
inflation : {"logit", "probit", "cloglog"}, default "logit"
    The zero part's link."""
_DROP_ZEROS = """
drop_zeros : bool, default False
    Leave out the families that are too small, instead of raising an error.
truncation : int, default 0
    Only families with more than this number of children were sampled."""
_PARAMETERS = """Parameters
----------
endog : array_like
    Children ever born: whole numbers, or labels such as ``"5-9"`` and ``"13+"``.
exog : array_like, optional
    The count part's columns, with the constant. Default: a constant.{exog_infl}
freq_weights : array_like, optional
    The number of families that each row represents. These are not sampling weights.
exposure, offset : array_like or float, optional
    With these, {count_parameter} of the count distribution is
    ``exposure * exp(offset + exog @ coefficients)``.
censor_at : int or array_like, optional
    A count at or above this value means "this many or more"; ``np.inf`` for no limit.
open_class : {{"censor", "lower"}}, default "censor"
    Whether ``"13+"`` is right-censored, or is treated as exactly 13.{drop_zeros}
missing : {{"raise", "drop"}}, default "raise"
    What to do with rows that have a missing value.
survey : SurveyDesign or ReplicateDesign, optional
    Sampling weights, with strata and primary sampling units or replicates, as arrays.
heap_at : int or list of int, optional
    Sizes with extra families, such as ``[2]`` for a two-child norm.
stop_after : "each", int or list of those, optional
    The births after which a woman may stop for good, such as ``["each", 2]``."""


class _ModelData(PandasData):
    """The data as statsmodels expects them. The design matrix is built on first use."""

    def __init__(self, spec: Specification) -> None:
        info = spec.sample_info
        self._sample = sample = info if isinstance(info, Sample) else None
        # statsmodels needs at least one row, even after the data have been removed.
        sizes, index = (sample.rows.lower, sample.index) if sample else ([0], None)
        endog = pd.Series(sizes, index, name=info.response_name, copy=False)
        super().__init__(endog, hasconst=False)
        self._columns = info.design.names["count"]
        self.xnames = list(spec.names)
        del self.exog, self.orig_exog
        if not sample:
            self.endog = None

    @cached_property
    def exog(self) -> Array | None:
        return self._sample.rows.designs["count"] if self._sample else None

    @cached_property
    def orig_exog(self) -> pd.DataFrame | None:
        if self.exog is None:
            return None
        return pd.DataFrame(self.exog, self.orig_endog.index, self._columns, copy=False)


class CountModel(PicklingMixin, GenericLikelihoodModel):
    """The base class of all the models of family size, such as `ZINB`.

    Make a model with `from_formula`, or from arrays, and then call `fit`. A pandas
    Series among the arguments is aligned with the data by its index.

    The parameters are ordered as in statsmodels: any zero part (``inflate_<column>``,
    or ``zero_<column>`` in a hurdle model), the count part's coefficients, the
    distribution's own parameters such as ``alpha``, any ``heap_<size>``, any
    ``stop_each`` and ``stop_<parity>``, and last the standard deviation of any random
    intercept.
    """

    _definition: ClassVar[ModelDefinition]

    def __init_subclass__(cls) -> None:
        # A model's docstring lists only the arguments that apply to that model.
        if cls.__doc__ and "{parameters}" in cls.__doc__:
            distribution = cls._distribution()
            parameters = _PARAMETERS.format(
                exog_infl=_EXOG_INFL if distribution.zero_part else "",
                drop_zeros=_DROP_ZEROS if distribution.support_min else "",
                count_parameter=distribution.count_distribution.count_parameter,
            )
            cls.__doc__ = cleandoc(cls.__doc__).replace("{parameters}", parameters)

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        exog_infl: Any = None,
        freq_weights: Any = None,
        exposure: Any = None,
        offset: Any = None,
        censor_at: Any = None,
        open_class: str = "censor",
        drop_zeros: bool = False,
        missing: str = "raise",
        survey: Survey | None = None,
        heap_at: Any = None,
        stop_after: Any = None,
        inflation: str = "logit",
        truncation: int = 0,
    ) -> None:
        options = self._read_options(heap_at, stop_after, inflation, truncation)
        parts = list(self._distribution().regressions)
        if exog_infl is not None and "zero" not in parts:
            raise ValueError(
                f"{type(self).__name__} has no zero part for exog_infl. "
                "Use ZINB or ZIP, or leave it out."
            )
        given = {"count": exog, "zero": exog_infl}
        source = array_source(endog, {part: given[part] for part in parts})
        per_row = _per_row(freq_weights, exposure, offset, censor_at)
        sample = self._build_sample(
            source, per_row, options, None, missing, open_class, drop_zeros, survey
        )
        self._attach(sample, options)
        check_constants(self._spec)

    @classmethod
    def from_formula(
        cls: type[_Model],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        freq_weights: Any = None,
        exposure: Any = None,
        offset: Any = None,
        censor_at: Any = None,
        open_class: str = "censor",
        drop_zeros: bool = False,
        missing: str = "drop",
        survey: Survey | None = None,
        dispersion_formula: str | None = None,
        heap_at: Any = None,
        stop_after: Any = None,
        age: Any = None,
        eval_env: Any = None,
        inflation: str = "logit",
        truncation: int = 0,
    ) -> _Model:
        """Make a model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            ``"response ~ count terms | zero terms"`` in the language of patsy. With no
            bar, a zero-inflated model has one sterile fraction for everybody. A dot
            stands for all the columns that have no other role. Either part can have
            ``offset(...)``, and one part a random intercept, as in ``(1 | village)``.
        data : DataFrame, dict of columns, or anything with ``to_pandas()``
            Survey rows, or a frequency table with `freq_weights`. It is never changed.
        subset : str or array_like of bool, optional
            The rows to fit: a mask, or a condition for ``DataFrame.eval`` such as
            ``"v012 >= 45"``.
        freq_weights : str or array_like, optional
            The number of families that each row represents. The result is the same as
            with each row repeated that many times. For sampling weights, use `survey`.
        exposure, offset : str, array_like or float, optional
            The time at risk, or a term added to the count part's linear predictor. A
            column name is looked up again in new data.
        censor_at : int, str or array_like, optional
            A count at or above this value means "this many or more".
        open_class : {"censor", "lower"}, default "censor"
            Whether ``"13+"`` is right-censored, or is treated as exactly 13.
        drop_zeros : bool, default False
            Only for truncated models: leave out the families that are too small.
        missing : {"drop", "raise"}, default "drop"
            What to do with rows that lack any variable of the model.
        survey : SurveyDesign or ReplicateDesign, optional
            Sampling weights, with strata and primary sampling units or with replicates.
            `subset` then selects a subpopulation.
        dispersion_formula : str, optional
            A right-hand side for the log of alpha, shape or nu, in a model that has one
            of those. Its coefficients are named ``dispersion_<column>``.
        heap_at : int or list of int, optional
            Sizes with extra families, such as ``[2]`` for a two-child norm.
        stop_after : "each", int or list of those, optional
            The births after which a woman may stop for good. ``"each"`` adds the
            probability ``stop_each`` of stopping after any birth, and a parity such as
            2 adds ``stop_2``. The count part then describes births before stopping.
        age : str, array_like or False, optional
            The women's ages or age groups, used only to warn if many families are not
            complete. Default: a column with a usual name, such as ``age`` or ``v012``.
            False turns the check off.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where to find names that are not columns. Default: the calling code, which
            has depth 1. Use 2 for its caller, and -1 for no outside names.
        inflation : {"logit", "probit", "cloglog"}, default "logit"
            Only for models with a zero part: its link.
        truncation : int, default 0
            Only for truncated models: families with more than this number of children
            were sampled.

        Returns
        -------
        CountModel
            A model of the class on which this was called. Call `fit` next.

        Examples
        --------
        >>> import famsize as fs
        >>> table = {"children": [0, 1, 2, 3, "4+"], "women": [60, 70, 110, 90, 170]}
        >>> model = fs.ZINB.from_formula("children ~ 1", table, freq_weights="women")
        >>> model.exog_names
        ['inflate_Intercept', 'Intercept', 'alpha']
        """
        environment = caller_environment(eval_env)
        subset = column_or_expression(data, "subset", subset, environment.namespace)
        options = cls._read_options(heap_at, stop_after, inflation, truncation)
        parts = list(
            cls._distribution(dispersion=dispersion_formula is not None).regressions
        )
        per_row = _per_row(freq_weights, exposure, offset, censor_at)
        roles = [subset, *per_row.values(), *getattr(survey, "_columns", ())]
        reserved = [
            x if isinstance(x, str | re.Pattern) else getattr(x, "name", None)
            for x in roles
        ]
        source = formula_source(
            formula,
            data,
            parts,
            cls.__name__,
            environment,
            dispersion_formula,
            reserved,
        )
        sample = cls._build_sample(
            source,
            per_row,
            options,
            subset,
            missing,
            open_class,
            drop_zeros,
            survey,
            age,
        )
        return cls._from_sample(sample, formula, options)

    def fit(
        self,
        start_params: Any = None,
        *,
        method: str = "newton",
        maxiter: int = 200,
        disp: bool = False,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        full_output: bool = True,
        tol: float | None = None,
        skip_hessian: bool = False,
    ) -> CountResultsWrapper:
        """Fit the model by maximum likelihood, with multi-start Newton.

        Parameters
        ----------
        start_params : array_like, optional
            One more start, which is tried beside the built-in starts.
        method : str, default "newton"
            The names of statsmodels (``"bfgs"``, ``"nm"``, ...) are accepted. All of
            them use the same Newton optimiser.
        maxiter : int, default 200
            The largest number of Newton steps from any one start.
        disp : bool, default False
            Whether to print a line on how the fit ended.
        cov_type : {"nonrobust", "expected", "HC0", "HC1", "cluster"}
            Standard errors from the observed information (the default), the expected
            information, or a sandwich. HC1 is HC0 times n / (n - parameters), and G
            clusters have the factor G / (G - 1). A survey model always uses its design.
        cov_kwds : dict, optional
            For clusters, ``{"groups": a column name or an array}``.
        use_t : bool, optional
            Whether tests and intervals use the t distribution. Default: only for a
            survey. With G clusters it has G - 1 degrees of freedom.
        full_output, tol, skip_hessian : optional
            Accepted as in statsmodels, and without effect. A fit always has
            ``mle_retvals`` and standard errors, and converges to rounding error.

        Returns
        -------
        CountResults
            The estimates, labelled with the names of the parameters.

        Warns
        -----
        BoundaryWarning
            If a parameter such as alpha is 0, or a group of rows is separated.
        ConvergenceWarning
            If no single maximum was found. ``converged`` is then False.
        DataWarning
            If the data may not mean what the model assumes.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> model = fs.NB.from_formula("children ~ 1", table, freq_weights="families")
        >>> model.fit(cov_type="HC0").bse.round(4)
        Intercept    0.0192
        alpha        0.0307
        dtype: float64
        """
        if str(method).lower() not in _METHODS:
            raise ValueError(
                f"method must be one of {listed(_METHODS, 9)}: {method!r}."
            )
        if not isinstance(maxiter, Real) or not 0 <= maxiter < np.inf:
            raise ValueError(f"maxiter must be a number of steps, not {maxiter!r}.")
        spec = self._spec
        covariance = choose_cov_type(spec.sample, len(spec.names), cov_type, cov_kwds)
        covariance = replace(covariance, use_t=None if use_t is None else bool(use_t))
        solution = maximize(spec.objective, int(maxiter), self._start(start_params))
        fit = Fit.of(spec, solution, covariance)
        results = self._results_of(fit)
        for category, message in fit_warnings(fit):
            warn(message, category)
        if disp:
            print(
                f"{spec.name}: {solution.status.value} after {solution.iterations} "
                f"steps, log-likelihood {fit.llf:.4f}"
            )
        return results

    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "mean",
        y_values: Any = None,
        *,
        exog_infl: Any = None,
        exposure: Any = None,
        offset: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict at `params`. `CountResults.predict` describes the other arguments.

        As in statsmodels, `exog` may also be a design matrix, such as `exog` itself.
        """
        spec = self._spec
        quantity = Quantity.of(spec, which, y_values)
        info = spec.sample_info
        is_matrix = isinstance(exog, np.ndarray | list) or (
            isinstance(exog, pd.DataFrame)
            and list(exog) == info.design.names["count"]
            and not info.design.variables_of("count") <= set(exog)
        )
        if is_matrix and exog_infl is None and exog is vars(self).get("exog"):
            exog_infl = self.exog_infl
        data = read_prediction_data(
            info, exog, exog_infl, exposure, offset, not is_matrix
        )
        return predict(spec, spec.read_params(params), data, quantity)

    def loglike(self, params: Any) -> float:
        """Return the log-likelihood with all its constants; NaN if out of range."""
        return self._evaluate(params)[0]

    def score(self, params: Any) -> Array:
        """Return the gradient of the log-likelihood."""
        return self._evaluate(params)[1]

    def hessian(self, params: Any) -> Array:
        """Return the matrix of second derivatives of the log-likelihood."""
        return self._evaluate(params)[2]

    def information(self, params: Any) -> Array:
        """Return the observed information, which is minus the Hessian."""
        return -self.hessian(params)

    def loglikeobs(self, params: Any) -> Array:
        """Return the weighted log-likelihood of each row, or of each random group."""
        if integral := self._integral(params):
            return integral.values
        return self._by_row(params, False)[0] * self._spec.sample.rows.weights

    def score_obs(self, params: Any) -> Array:
        """Return the weighted score of each row, or of each random group."""
        if integral := self._integral(params):
            return integral.scores
        return self._by_row(params, True)[1] * self._spec.sample.rows.weights[:, None]

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: with several linear predictors there is no single factor."""
        raise NotImplementedError("hessian_factor is not available. Use hessian.")

    def expandparams(self, params: Any) -> NoReturn:
        """Not available: parameters cannot be held fixed."""
        raise NotImplementedError(
            "famsize has no fixed parameters. Fix a count coefficient with offset=."
        )

    reduceparams = expandparams

    @cached_property
    def exog(self) -> Array | None:
        """The count part's design matrix."""
        return self.data.exog

    @cached_property
    def exog_infl(self) -> Array | None:
        """The zero part's design matrix, if there is a zero part."""
        info = self._spec.sample_info
        return info.rows.designs.get("zero") if isinstance(info, Sample) else None

    def initialize(self) -> None:
        """Set the degrees of freedom from the families, and not from the rows."""
        info, n_params = self._spec.sample_info, len(self._spec.names)
        columns = sum(map(len, info.design.names.values()))
        constants = {part: self._spec.spans_constant(part) for part in info.constants}
        self.k_constant = int(constants["count"])
        self.df_model = columns - sum(constants.values())
        self.k_extra = n_params - self.df_model - self.k_constant
        self.nobs = info.families
        self.df_resid = self.nobs - n_params

    @classmethod
    def _read_options(
        cls, heap_at: Any, stop_after: Any, inflation: Any, truncation: Any
    ) -> ModelOptions:
        given = ModelOptions(heap_at, stop_after, inflation, truncation)
        return cls._definition.read_options(cls.__name__, given)

    @classmethod
    def _distribution(
        cls, options: ModelOptions = _NO_OPTIONS, dispersion: bool = False
    ) -> Distribution:
        return cls._definition.distribution(cls.__name__, options, dispersion)

    @classmethod
    def _build_sample(
        cls,
        source: ModelInput,
        per_row: Mapping[str, Any],
        options: ModelOptions,
        subset: Any,
        missing: str,
        open_class: str,
        drop_zeros: bool,
        survey: Survey | None,
        age: Any = False,
    ) -> Sample:
        truncated = cls._distribution().support_min > 0
        if drop_zeros not in (True, False):
            raise ValueError(f"drop_zeros must be True or False, not {drop_zeros!r}.")
        if drop_zeros and not truncated:
            raise ValueError(
                f"drop_zeros is for zero-truncated models, and {cls.__name__} needs "
                "the childless families. Use ZTNB or ZTP, or leave it out."
            )
        if age is None and not cls._distribution().has_sterile_class:
            age = False
        return build_sample(
            source,
            per_row,
            subset=subset,
            missing=missing,
            open_class=open_class,
            support_min=truncated + options.truncation,
            drop_zeros=drop_zeros,
            survey=survey,
            age=age,
        )

    @classmethod
    def _from_sample(
        cls: type[_Model],
        info: SampleInfo,
        formula: str | None,
        options: ModelOptions,
    ) -> _Model:
        """Make a model from a validated sample, which may have lost its rows."""
        model = cls.__new__(cls)
        model._attach(info, options)
        if formula is not None:
            model.formula = formula
        return model

    @classmethod
    def _specification(cls, info: SampleInfo, options: ModelOptions) -> Specification:
        whole = cls._distribution(
            options.checked(info), "dispersion" in info.design.names
        )
        if info.grouping:
            whole = RandomIntercept(whole, info.grouping.part, info.grouping.name)
        spec = Specification(cls.__name__, cls._definition.title, whole, info)
        check_estimable(spec)
        return spec

    def _attach(self, info: SampleInfo, options: ModelOptions) -> None:
        self._options = options.checked(info)
        self.heap_at, self.stop_after, self.inflation, self.truncation = self._options
        self._spec = self._specification(info, self._options)
        data = _ModelData(self._spec)
        super().__init__(data.orig_endog, hasconst=False)
        self.data, self.endog, self.nparams = data, data.endog, len(self._spec.names)
        del self.exog
        self.freq_weights = self.offset = self.exposure = None
        if isinstance(info, Sample):
            self.freq_weights = info.frequencies
            self.offset = info.keywords.get("offset")
            if "exposure" in info.keywords:
                # As in the count models of statsmodels, this holds the logarithm.
                self.exposure = np.log(info.keywords["exposure"])

    def _results_of(self, fit: Fit) -> CountResultsWrapper:
        return CountResultsWrapper(CountResults(self, fit))

    def _start(self, start_params: Any) -> Array | None:
        if start_params is None:
            return None
        vector = self._spec.read_params(start_params, "start_params")
        if np.isnan(vector).any():
            raise ValueError(
                "start_params has a value that is missing or out of range. Correct it, "
                "or leave start_params out."
            )
        start = self._spec.objective.working(vector)
        # A fit on a boundary can have -inf, which is valid but is no use as a start.
        return start if np.isfinite(start).all() else None

    def _integral(self, params: Any) -> Integral | None:
        spec, random = self._spec, self._spec.distribution.random_intercept
        if not random:
            return None
        return accurate_integral(
            random, spec.layout, spec.sample.aggregated, spec.read_params(params)
        )

    def _evaluate(self, params: Any) -> tuple[float, Array, Array]:
        if integral := self._integral(params):
            return integral.totals
        spec, vector = self._spec, self._spec.read_params(params)
        blocks = loglike.split_blocks(spec.sample.aggregated)
        return loglike.evaluate(spec.distribution, spec.layout, blocks, vector)

    def _by_row(self, params: Any, deriv: bool) -> tuple[Array, Array]:
        spec, vector = self._spec, self._spec.read_params(params)
        blocks, n_rows = loglike.split_blocks(spec.sample.rows), len(spec.sample.rows)
        return loglike.evaluate_by_row(
            spec.distribution, spec.layout, blocks, vector, n_rows, deriv
        )


def _per_row(*values: Any) -> dict[str, Any]:
    keywords = ("freq_weights", "exposure", "offset", "censor_at")
    return {k: v for k, v in zip(keywords, values, strict=True) if v is not None}
