"""The results class that users see. The work is done in `_postestimation`."""

from __future__ import annotations

from abc import ABC
from collections.abc import Sequence
from functools import wraps
from inspect import cleandoc, isfunction
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base import wrapper
from statsmodels.base.model import (
    GenericLikelihoodModelResults,
    LikelihoodModelResults,
    LikelihoodResultsWrapper,
)

from famsize import saving
from famsize._data.sample import PredictionData, read_prediction_data, require_stable
from famsize._distributions.links import Logit
from famsize._estimation import covariance
from famsize._estimation.fit import Fit
from famsize._postestimation import (
    childless,
    derived,
    frequencies,
    inference,
    prediction,
    random_effects,
    residuals,
    simulation,
    sterility,
    wald_tests,
)
from famsize._postestimation.bootstrap import Bootstrap, bootstrap
from famsize._postestimation.bounds import sterile_bounds
from famsize._postestimation.design_effects import effective_parameters
from famsize._postestimation.goodness_of_fit import GoodnessOfFitMixin
from famsize._postestimation.influence import Influence, influence
from famsize._postestimation.margins import MarginalEffects, Scenario, marginal_effects
from famsize._postestimation.summary import FrameSummary, summarize, summarize_frames
from famsize._postestimation.tables import CountSummary
from famsize._typing import Array


class CountResults(
    GoodnessOfFitMixin, saving.PicklingMixin, GenericLikelihoodModelResults, ABC
):
    """A fitted model of family size, as ``fit`` returns it.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The estimates and their Wald statistics. A parameter on its boundary has only
        an estimate, and so has every parameter of a fit that did not converge. The
        statistics test a value of 0, but for ``shape`` and ``nu`` a value of 1.
    llf : float
        The log-likelihood, with all its constants.
    nobs : float
        The number of observations (families): the sum of the frequency weights.
    df_resid : float
        `nobs` minus the number of parameters. For a survey it is `df_design` + 1 minus
        the parameters, and the Wald statistics are t and F with this `df_resid`.
    df_design : float
        For a survey, the primary sampling units minus the strata, or the rank of the
        replicate weights minus 1; otherwise NaN.
    converged : bool
        Whether the likelihood is at its maximum.
    boundary : tuple of str
        The parameters that are estimated as exactly 0, such as ``"alpha"``,
        ``"sterile"`` (the sterile fraction) or ``"heap_2"``.
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        is_survey = fit.cov_type.kind == "survey"
        # The direct parent's constructor counts rows where it should count families.
        LikelihoodModelResults.__init__(
            self, model, fit.params.copy(), fit.covariance()
        )
        self._fit, self._cache = fit, {"llf": fit.llf}
        self.endog = model.endog
        self.nobs, self.df_model = model.nobs, model.df_model
        self.df_resid = fit.df if is_survey else model.df_resid
        self.df_design = (
            fit.cov_type.units - fit.cov_type.strata if is_survey else np.nan
        )
        self.cov_type, self.use_t = fit.cov_type.kind, bool(np.isfinite(fit.t_df))
        self.df_resid_inference = fit.t_df if self.use_t else self.df_resid
        self.converged, self.boundary = fit.converged, fit.boundary
        self.mle_settings = {"optimizer": "newton"}
        self.mle_retvals = {"converged": fit.converged, "iterations": fit.iterations}

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> CountSummary:
        """Summarise the fit, with a block for each part of the model, and notes.

        Parameters
        ----------
        yname, title : str, optional
            A name for the response and a title, in place of the defaults.
        xname : list of str, optional
            Names for the parameters, in the order of `params`.
        alpha : float, default 0.05
            The intervals have confidence 1 - alpha.

        Returns
        -------
        Summary
            It prints as text and shows as HTML in a notebook. It also has
            ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> print(result.summary().tables[1].as_text())
        Probability of being sterile, with profile-likelihood interval
                                                estimate   std err    [0.025    0.975]
        ------------------------------------------------------------------------------
        sterile fraction                         0.09974   0.01428   0.07033   0.12670
        observed childless                       0.21479
        """
        return summarize(self, self._fit, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        *,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> FrameSummary:
        """Summarise the fit in DataFrames, with all the parameters in one of them.

        Parameters
        ----------
        yname, title : str, optional
            A name for the response and a title, in place of the defaults.
        xname : list of str, optional
            Names for the parameters, in the order of `params`.
        alpha : float, default 0.05
            The intervals have confidence 1 - alpha.
        float_format : str, default "%.4f"
            How the numbers are printed.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            ``tables[1]`` holds the parameters, as numbers.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.summary2().tables[1][["Coef.", "Std.Err."]].round(3)
                       Coef.  Std.Err.
        inflate_const -2.200     0.159
        const          1.159     0.023
        alpha          0.398     0.036
        """
        return summarize_frames(
            self, self._fit, yname, xname, title, alpha, float_format
        )

    def sterile_fraction(
        self,
        by: Any = None,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        nrep: int = 999,
        rng: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Estimate the proportion of families that are sterile (structural zeros).

        With covariates in the zero part, this is the average over the families fitted.
        Its error and interval allow for the sampling of those covariates.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            Columns of the data to average within. With a random intercept in the zero
            part, its column gives each group's own, shrunken fraction.
        alpha : float, default 0.05
            The interval has confidence 1 - alpha.
        method : {"auto", "profile", "wald", "bootstrap"}, default "auto"
            ``"auto"`` is the profile likelihood, scaled by any design effect.
            ``"wald"`` is on the logit scale. It is faster but unreliable near 0, so
            ``"auto"`` uses it only where a very large sample makes it as good.
            ``"bootstrap"`` takes percentiles of the case bootstrap.
        nrep : int, default 999
            The number of bootstrap resamples.
        rng : int or Generator, optional
            The source of random numbers for the bootstrap.

        Returns
        -------
        Series or DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``; with `by`, for each group.

        Warns
        -----
        DataWarning
            If `by` is not in the zero part, so that the model cannot tell the groups
            apart. The table then also has the observed proportion ``childless``.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.sterile_fraction().round(3)
        estimate    0.100
        se          0.014
        lower       0.070
        upper       0.127
        Name: sterile_fraction, dtype: float64
        """
        return sterility.sterile_fraction(self._fit, by, alpha, method, nrep, rng)

    def sterile_bounds(
        self, by: Any = None, alpha: float = 0.05
    ) -> pd.Series | pd.DataFrame:
        """Bound the sterile fraction, with no count distribution assumed.

        The upper bound is the observed proportion childless, p0. The lower bound is
        max(0, 1 - (1 - p0) / a1), where a1 is the proportion of mothers who have a
        second child. It assumes only that a fertile woman is at least as likely to have
        a first child as a mother is to have a second.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            Columns of the data that define groups.
        alpha : float, default 0.05
            The two confidence limits enclose both bounds with confidence 1 - alpha.
            They allow for the fit's weights, and for its clusters or survey design.

        Returns
        -------
        Series or DataFrame
            ``lower``, ``upper``, ``ci_lower`` and ``ci_upper``; with `by`, by group.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.sterile_bounds().round(3)
        lower       0.006
        upper       0.215
        ci_lower    0.000
        ci_upper    0.232
        Name: sterile_bounds, dtype: float64
        """
        return sterile_bounds(self._fit, by, alpha)

    def childless(self, by: Any = None) -> pd.DataFrame:
        """Split the observed childless families into sterile and childless by chance.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            Columns of the data that define groups. They should be in the zero part.

        Returns
        -------
        DataFrame
            Rows ``sterile`` and ``by_chance``; columns ``families``,
            ``share_of_childless`` and ``share_of_all``.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.childless().round(2)
                   families  share_of_childless  share_of_all
        sterile      238.68                0.46          0.10
        by_chance    275.32                0.54          0.12
        """
        return childless.childless(self._fit, by)

    def frequency_table(
        self, by: Any = None, pool_from: int | None = None
    ) -> pd.DataFrame:
        """Tabulate the observed and the expected number of families of each size.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            Columns of the data to tabulate within.
        pool_from : int, optional
            Merge this size and all larger sizes into the last row.

        Returns
        -------
        DataFrame
            Indexed by class label, with ``observed``, ``expected``, ``difference``,
            ``pearson_residual``, ``observed_share`` and ``expected_share``. The last
            row holds the whole tail, so both frequencies add up to `nobs`.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.frequency_table(pool_from=3)[["observed", "expected"]].round(1)
                  observed  expected
        children
        0            514.0     514.0
        1            394.0     386.7
        2            391.0     379.7
        3+          1094.0    1112.5
        """
        return frequencies.frequency_table(self._fit, by, pool_from)

    def parity_progression(self, by: Any = None) -> pd.DataFrame:
        """Return the parity progression ratios, P(Y > x given Y >= x).

        Parameters
        ----------
        by : str, list of str or array_like, optional
            Columns of the data that define groups.

        Returns
        -------
        DataFrame
            ``observed`` and ``fitted``, indexed by the label of x. Sterile families
            are among those at 0. For a class such as "5-9" the ratio is that of
            reaching the next class, and an open class has no ratio.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> model = fs.ZINB.from_formula("children ~ 1", table, freq_weights="families")
        >>> model.fit().parity_progression()["observed"].head(2).round(3).tolist()
        [0.785, 0.79]
        """
        return frequencies.parity_progression(self._fit, by)

    def _fitted_distribution(self) -> frequencies.LikelihoodDistribution:
        return frequencies.LikelihoodDistribution(self._fit)

    def nb_params(
        self,
        exog: Any = None,
        *,
        exog_infl: Any = None,
        exposure: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Return the negative binomial's mu, alpha, k = 1 / alpha and p = k / (k + mu).

        These describe ``scipy.stats.nbinom(k, p)``, before any stopping, truncation,
        heaps or zero part. A model with another count distribution raises ValueError.

        Parameters
        ----------
        exog, exog_infl, exposure, offset : optional
            One row of new data, as for `predict`. It is needed when the mean varies.

        Returns
        -------
        DataFrame
            Rows ``mu``, ``alpha``, ``k`` and ``p``; columns ``estimate`` and ``se``.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.nb_params().round(3)
               estimate     se
        mu        3.185  0.074
        alpha     0.398  0.036
        k         2.513  0.228
        p         0.441  0.020
        """
        return derived.nb_table(self._fit, exog, exog_infl, exposure, offset)

    def components(
        self,
        exog: Any = None,
        *,
        exog_infl: Any = None,
        exposure: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Describe the two components of a mixture, before any zero part or heaps.

        Parameters
        ----------
        exog, exog_infl, exposure, offset : optional
            One row of new data, as for `predict`. It is needed when the means vary.

        Returns
        -------
        DataFrame
            Rows ``low`` and ``high``; columns ``share``, ``mean`` and ``alpha``, each
            with its standard error as ``<column>_se``.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("dhs_niger")
        >>> model = fs.ZTNBMixture(table["children"], freq_weights=table["families"])
        >>> result = model.fit()  # a BoundaryWarning: alpha_high is 0
        >>> result.components()[["share", "mean", "mean_se"]].round(2)
                   share  mean  mean_se
        component
        low         0.53  2.49     2.38
        high        0.47  6.78     1.29
        """
        return derived.component_table(self._fit, exog, exog_infl, exposure, offset)

    def birth_rates(
        self,
        exposure: float,
        exog: Any = None,
        *,
        exog_infl: Any = None,
        offset: Any = None,
    ) -> Any:
        """Interpret the fit as Poisson births, at a rate that differs between couples.

        Parameters
        ----------
        exposure : float
            The time for which the families were at risk; the rates are per unit of it.
            A model that was fitted with an exposure is evaluated at this value.
        exog, exog_infl, offset : optional
            One row of new data, as for `predict`. It is needed when the mean varies.

        Returns
        -------
        frozen scipy.stats.gamma
            The distribution of rates among the fertile: shape k, mean mu / exposure.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> round(float(result.birth_rates(exposure=20).mean()), 3)
        0.159
        """
        mu, alpha, _ = derived.mu_and_alpha(
            self._fit, exposure, exog, exog_infl, offset
        )
        return derived.birth_rates(mu, alpha, exposure)

    def yule_rate(
        self,
        exposure: float,
        exog: Any = None,
        *,
        exog_infl: Any = None,
        offset: Any = None,
        alpha: float = 0.05,
    ) -> pd.Series:
        """Interpret the fit as a Yule process, with rate (k + x) lambda after x births.

        Parameters
        ----------
        exposure : float
            The time for which the families were at risk.
        exog, exog_infl, offset : optional
            One row of new data, as for `predict`. It is needed when the mean varies.
        alpha : float, default 0.05
            The interval has confidence 1 - alpha.

        Returns
        -------
        Series
            ``estimate``, ``se``, ``lower``, ``upper`` of lambda = -log(p) / exposure.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.yule_rate(exposure=20).round(4)
        estimate    0.0409
        se          0.0023
        lower       0.0364
        upper       0.0455
        Name: yule_rate, dtype: float64
        """
        fit = self._fit
        mu, dispersion, jacobian = derived.mu_and_alpha(
            fit, exposure, exog, exog_infl, offset
        )
        z = fit.quantile(alpha)
        return derived.yule_rate(
            mu,
            dispersion,
            exposure,
            lambda grad: fit.standard_error(grad @ jacobian),
            z,
        )

    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", cols: Any = None
    ) -> Array:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have confidence 1 - alpha.
        method : {"wald", "profile"}, default "wald"
            Wald intervals are cut off at the ends of a parameter's range. Profile
            likelihood intervals cost a few fits each, and exist on a boundary and
            under separation too. With robust or survey standard errors, they are
            widened by the parameter's design effect.
        cols : list of int or str, optional
            The positions or the names of the parameters wanted. Default: all.

        Returns
        -------
        DataFrame
            The lower limit in column 0 and the upper limit in column 1.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.conf_int(method="profile").round(3)
                           0      1
        inflate_const -2.582 -1.930
        const          1.112  1.203
        alpha          0.333  0.475
        """
        return inference.intervals(
            self._fit, alpha, method, self._fit.spec.positions(cols)
        )

    def rate_ratios(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return the exponentiated coefficients of the count part.

        Each is the factor by which a column multiplies the quantity in the title of
        the summary's count part, such as the mean of the fertile. For effects on the
        mean family size itself, use `get_margeff`.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have confidence 1 - alpha.
        method : {"wald", "profile"}, default "wald"
            The kind of interval, as in `conf_int`.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue`` for each
            coefficient. The intercept's row is the baseline, and not a ratio.

        Examples
        --------
        >>> import famsize as fs
        >>> import pandas as pd
        >>> tables = map(fs.datasets.load, ["patna_nonworking", "patna_working"])
        >>> mothers = pd.concat(t.assign(working=i) for i, t in enumerate(tables))
        >>> formula = "children ~ working"
        >>> model = fs.ZTNB.from_formula(formula, mothers, freq_weights="families")
        >>> result = model.fit()
        >>> result.rate_ratios().round(3)
                   estimate     se  lower  upper  pvalue
        Intercept     2.835  0.112  2.625  3.063     0.0
        working       1.437  0.077  1.294  1.595     0.0
        """
        return inference.ratios(self._fit, "count", alpha, method)

    def odds_ratios(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return the factor by which each column multiplies the odds of being sterile.

        In a hurdle model, these are the odds of being childless.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have confidence 1 - alpha.
        method : {"wald", "profile"}, default "wald"
            The kind of interval, as in `conf_int`.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue`` for each
            coefficient. The intercept's row is the baseline odds, and not a ratio.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.odds_ratios().round(3)
                       estimate     se  lower  upper  pvalue
        inflate_const     0.111  0.018  0.081  0.151     0.0
        """
        zero_part = self._fit.spec.distribution.zero_part
        if not zero_part:
            self._fit.spec.require_sterile_class("an odds ratio")
        elif not isinstance(zero_part.link, Logit):
            raise ValueError(
                f"The zero part's link is the {zero_part.link.name}, so its "
                "coefficients are not log odds ratios. Use get_margeff instead."
            )
        return inference.ratios(self._fit, "zero", alpha, method)

    def cov_params(self, r_matrix: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Return the covariance matrix of the estimates, as in statsmodels.

        Examples
        --------
        >>> import famsize as fs
        >>> fs.Poisson([1, 2, 3, 4]).fit().cov_params().round(3)
               const
        const    0.1
        """
        if r_matrix is None or args or kwargs or self._fit.undetermined.any():
            return super().cov_params(r_matrix, *args, **kwargs)
        # The factor keeps the accuracy that the matrix loses with raw calendar years.
        factor = np.asarray(r_matrix) @ self._fit.cov_factor
        return factor @ factor.T

    def bootstrap(
        self, nrep: int = 999, rng: Any = None, *, kind: str = "case"
    ) -> Bootstrap:
        """Refit the model to many resampled or simulated data sets.

        Parameters
        ----------
        nrep : int, default 999
            The number of resamples.
        rng : int or Generator, optional
            The source of random numbers.
        kind : {"case", "parametric"}, default "case"
            The case bootstrap resamples families, or clusters if the standard errors
            are clustered, or primary sampling units within strata for a survey. The
            parametric bootstrap simulates the family sizes from the fit.

        Returns
        -------
        Bootstrap
            With the draws as ``params``, and ``bse``, ``conf_int()`` and ``n_failed``.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.bootstrap(nrep=20, rng=0).params.shape
        (20, 3)
        """
        return bootstrap(self._fit, nrep, rng, kind)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: Any = None) -> Any:
        """Test linear hypotheses one by one, with the arguments of statsmodels.

        Examples
        --------
        >>> import famsize as fs
        >>> import pandas as pd
        >>> tables = map(fs.datasets.load, ["patna_nonworking", "patna_working"])
        >>> mothers = pd.concat(t.assign(working=i) for i, t in enumerate(tables))
        >>> formula = "children ~ working"
        >>> model = fs.ZTNB.from_formula(formula, mothers, freq_weights="families")
        >>> result = model.fit()
        >>> round(float(result.t_test("working = 0").pvalue), 3)
        0.0
        """
        return wald_tests.t_test(self, self._fit, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, with the arguments of statsmodels.

        The statistic is chi-square, or F for a survey.

        Examples
        --------
        >>> import famsize as fs
        >>> import pandas as pd
        >>> tables = map(fs.datasets.load, ["patna_nonworking", "patna_working"])
        >>> mothers = pd.concat(t.assign(working=i) for i, t in enumerate(tables))
        >>> formula = "children ~ working"
        >>> model = fs.ZTNB.from_formula(formula, mothers, freq_weights="families")
        >>> result = model.fit()
        >>> round(float(result.wald_test("working = 0").statistic), 2)
        46.22
        """
        fit = self._fit
        if cov_p is None and invcov is None:
            return wald_tests.wald_test(
                self, fit, r_matrix, use_f, df_constraints, scalar
            )
        hypothesis = wald_tests.read_hypothesis(fit, r_matrix)
        if invcov is None:
            hypothesis = wald_tests.standardized(fit, *hypothesis)
        return wald_tests.finite_results(self, fit).wald_test(
            hypothesis, cov_p, invcov, use_f, df_constraints, scalar=scalar
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term of each part, with all the term's columns at once.

        Parameters
        ----------
        skip_single : bool, default False
            Leave out the terms that have one column.
        extra_constraints : list of (name, hypothesis), optional
            More rows, each with a hypothesis as for `wald_test`.
        combine_terms : list of str, optional
            Each string adds a test of all the terms whose names contain it. ``"age"``
            includes the square of age, and the zero part's ``inflate_age``.
        scalar : bool, default True
            Accepted as in statsmodels. The statistics are always scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            The tests are in ``table``. A term with no standard error has NaN.

        Examples
        --------
        >>> import famsize as fs
        >>> import pandas as pd
        >>> tables = map(fs.datasets.load, ["patna_nonworking", "patna_working"])
        >>> mothers = pd.concat(t.assign(working=i) for i, t in enumerate(tables))
        >>> formula = "children ~ working"
        >>> model = fs.ZTNB.from_formula(formula, mothers, freq_weights="families")
        >>> result = model.fit()
        >>> result.wald_test_terms().table.round(3)
                   statistic  pvalue  df_constraint
        Intercept    700.454     0.0              1
        working       46.219     0.0              1
        """
        extra, combine = extra_constraints or [], combine_terms or []
        return wald_tests.test_terms(self, self._fit, skip_single, extra, combine)

    def t_test_pairwise(
        self,
        term_name: str,
        method: Any = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> Any:
        """Compare every two levels of a categorical variable.

        Parameters
        ----------
        term_name : str
            Such as ``"C(region)"``, or ``"inflate_C(region)"`` for the zero part.
        method : str or list of str, default "hs"
            The correction for multiple tests, by its name in statsmodels.
        alpha : float, default 0.05
            The level of the tests. The intervals have confidence 1 - alpha.
        factor_labels : list of str, optional
            Names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            The tests are in ``result_frame``.

        Examples
        --------
        >>> import famsize as fs
        >>> import pandas as pd
        >>> tables = map(fs.datasets.load, ["patna_nonworking", "patna_working"])
        >>> mothers = pd.concat(t.assign(working=i) for i, t in enumerate(tables))
        >>> formula = "children ~ C(working)"
        >>> model = fs.ZTNB.from_formula(formula, mothers, freq_weights="families")
        >>> result = model.fit()
        >>> pairs = result.t_test_pairwise("C(working)")
        >>> pairs.result_frame[["coef", "P>|z|"]].round(3)
              coef  P>|z|
        1-0  0.363    0.0
        """
        return wald_tests.test_pairs(
            self, self._fit, term_name, method, alpha, factor_labels
        )

    def predict(
        self,
        exog: Any = None,
        which: str = "mean",
        y_values: Any = None,
        *,
        exog_infl: Any = None,
        exposure: Any = None,
        offset: Any = None,
        transform: bool = True,
        conditional: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """Predict for new data, or for the rows that were fitted.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New data with the formula's variables or, for a model made from arrays, the
            count part's columns.
        which : str, default "mean"
            - ``"mean"``, ``"var"``: the mean and the variance of family size.
            - ``"mean-main"``: the mean before any truncation, heaps and zero part.
            - ``"linear"``: the count part's linear predictor.
            - ``"mean-nonzero"``: the mean among families with children.
            - ``"prob"``: the probability of each size in `y_values`.
            - ``"prob-zero"``: the probability of being childless, for any reason.
            - ``"prob-sterile"``, ``"prob-main"``: the probability of being sterile,
              and of not being sterile.
            - ``"prob-sterile-if-childless"``: the probability that a childless family
              is sterile.
        y_values : array_like of int, optional
            The sizes for ``"prob"``. Default: from 0 to the largest size fitted.
        exog_infl : array_like, optional
            The zero part's columns, for a model made from arrays.
        exposure, offset : str, array_like or float, optional
            Default: the column that the model was given by name.
        transform : bool, default True
            If False, `exog` and `exog_infl` are design matrices, even for a formula.
        conditional : bool, default False
            With a random intercept, whether to use each group's own, from
            `random_effects`. Otherwise, and for a new group, the prediction is the
            average over the intercept's distribution.

        Returns
        -------
        Series or DataFrame
            One row for each row given, with NaN where a variable is missing. ``"prob"``
            has a column for each size.

        Examples
        --------
        >>> import famsize as fs
        >>> import pandas as pd
        >>> tables = map(fs.datasets.load, ["patna_nonworking", "patna_working"])
        >>> mothers = pd.concat(t.assign(working=i) for i, t in enumerate(tables))
        >>> formula = "children ~ working"
        >>> model = fs.ZTNB.from_formula(formula, mothers, freq_weights="families")
        >>> result = model.fit()
        >>> result.predict({"working": [0, 1]}, which="prob", y_values=[1, 2]).round(3)
               1      2
        0  0.193  0.244
        1  0.090  0.153
        """
        spec = self._fit.spec
        quantity = prediction.Quantity.of(spec, which, y_values)
        data = self._read(exog, exog_infl, exposure, offset, transform)
        if conditional:
            return prediction.predict_conditional(self._fit, data, quantity)
        return prediction.predict(spec, self._fit.params, data, quantity)

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "mean",
        y_values: Any = None,
        *,
        exog_infl: Any = None,
        exposure: Any = None,
        offset: Any = None,
        average: bool = False,
        agg_weights: Any = None,
        transform: bool = True,
        conditional: bool = False,
    ) -> prediction.Prediction:
        """Predict with standard errors and confidence intervals.

        Parameters
        ----------
        exog, which, y_values, exog_infl, exposure, offset, transform, conditional
            The rows and the quantity to predict, as for `predict`.
        average : bool, default False
            Return one prediction, the average over the complete rows.
        agg_weights : str or array_like, optional
            Weights for that average. Default: the model's weights for the rows fitted,
            and equal weights for new data.

        Returns
        -------
        Prediction
            Use its ``summary_frame()``. The intervals are for the quantity itself. For
            the size of one family, use `get_distribution`.

        Examples
        --------
        >>> import famsize as fs
        >>> import pandas as pd
        >>> tables = map(fs.datasets.load, ["patna_nonworking", "patna_working"])
        >>> mothers = pd.concat(t.assign(working=i) for i, t in enumerate(tables))
        >>> formula = "children ~ working"
        >>> model = fs.ZTNB.from_formula(formula, mothers, freq_weights="families")
        >>> result = model.fit()
        >>> result.get_prediction({"working": [0, 1]}).summary_frame().round(2)
           predicted    se  ci_lower  ci_upper
        0       3.07  0.10      2.89      3.26
        1       4.19  0.14      3.93      4.48
        """
        quantity = prediction.Quantity.of(self._fit.spec, which, y_values)
        if agg_weights is not None and not average:
            raise ValueError("agg_weights goes with average=True. Pass that too.")
        data = self._read(exog, exog_infl, exposure, offset, transform)
        is_fitted = exog is None and exog_infl is None
        weights = self._weights(data, is_fitted, agg_weights) if average else None
        return prediction.get_prediction(
            self._fit, data, quantity, weights, conditional
        )

    def get_margeff(
        self,
        at: Any = "overall",
        which: str = "mean",
        y_values: int | None = None,
        *,
        method: str = "dydx",
        dummy: bool = False,
        agg_weights: Any = None,
        exog_infl: Any = None,
        exposure: Any = None,
        offset: Any = None,
    ) -> MarginalEffects:
        """Return each variable's marginal effect, through all its terms and parts.

        A numeric variable has a derivative, and a categorical variable has a change
        from its reference level. The exposure is held fixed, unless its own column is
        in the formula.

        Parameters
        ----------
        at : {"overall", "mean"}, DataFrame, dict or array_like, default "overall"
            Average over the families fitted, with their weights; or take one family at
            the mean of each column and of the log exposure; or average over new data.
        which, exog_infl, exposure, offset
            The quantity, and the rest of any new data, as for `predict`.
        y_values : int, optional
            The one size for ``which="prob"``.
        method : {"dydx", "eyex", "dyex", "eydx"}, default "dydx"
            An "e" takes the logarithm of the quantity y or of the variable x, so
            ``"eyex"`` is an elasticity. A category's row is a change in y, or in log y.
        agg_weights : str or array_like, optional
            Weights for the average. Default: as in `get_prediction`.
        dummy : bool, default False
            Treat a variable whose only values are 0 and 1 as categorical.

        Returns
        -------
        MarginalEffects
            Use its ``summary_frame()``.

        Examples
        --------
        >>> import famsize as fs
        >>> import pandas as pd
        >>> tables = map(fs.datasets.load, ["patna_nonworking", "patna_working"])
        >>> mothers = pd.concat(t.assign(working=i) for i, t in enumerate(tables))
        >>> formula = "children ~ working"
        >>> model = fs.ZTNB.from_formula(formula, mothers, freq_weights="families")
        >>> result = model.fit()
        >>> result.get_margeff(dummy=True).summary_frame().iloc[:, :2].round(3)
                      dy/dx  Std. Err.
        working[T.1]  1.125      0.169
        """
        fit, named = self._fit, isinstance(at, str)
        if named and at not in ("overall", "mean"):
            raise ValueError(f"at must be 'overall', 'mean' or new data, not {at!r}.")
        quantity = prediction.Quantity.of(fit.spec, which, y_values)
        if quantity.sizes is not None and len(quantity.sizes) != 1:
            raise ValueError("which='prob' needs one size here, such as y_values=2.")
        fit.require_converged()
        require_stable(fit.spec.sample_info)
        exog = None if named else at
        data = self._read(exog, exog_infl, exposure, offset)
        weights = self._weights(data, exog is None and exog_infl is None, agg_weights)
        used = weights > 0
        scenario = Scenario(
            fit, data.table, data.covariates[used], data.offset[used], weights[used]
        )
        return marginal_effects(
            scenario, quantity, named and at == "mean", dummy, method
        )

    def get_distribution(
        self,
        exog: Any = None,
        *,
        exog_infl: Any = None,
        exposure: Any = None,
        offset: Any = None,
    ) -> Any:
        """Return the fitted distribution of family size for each row.

        Parameters
        ----------
        exog, exog_infl, exposure, offset
            New data, as for `predict`. Default: the rows fitted.

        Returns
        -------
        frozen scipy.stats.rv_discrete
            Its ``pmf``, ``cdf``, ``ppf``, ``mean`` and so on have a value for each row.

        Examples
        --------
        >>> import famsize as fs
        >>> import pandas as pd
        >>> tables = map(fs.datasets.load, ["patna_nonworking", "patna_working"])
        >>> mothers = pd.concat(t.assign(working=i) for i, t in enumerate(tables))
        >>> formula = "children ~ working"
        >>> model = fs.ZTNB.from_formula(formula, mothers, freq_weights="families")
        >>> result = model.fit()
        >>> result.get_distribution({"working": [0, 1]}).cdf(3).round(3)
        array([0.656, 0.429])
        """
        data = self._read(exog, exog_infl, exposure, offset)
        return simulation.frozen_distribution(self._fit, data)

    def simulate(
        self,
        n_sim: int = 1,
        rng: Any = None,
        *,
        exog: Any = None,
        exog_infl: Any = None,
        exposure: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Draw family sizes from the fitted model.

        Parameters
        ----------
        n_sim : int, default 1
            The number of simulations.
        rng : int or Generator, optional
            The source of random numbers.
        exog, exog_infl, exposure, offset
            New data, as for `predict`. Default: the rows fitted.

        Returns
        -------
        DataFrame
            A column for each simulation and a row for each family, so the label of a
            fitted row is repeated by its frequency weight. No size is censored.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.simulate(n_sim=3, rng=0).shape
        (2393, 3)
        """
        fit = self._fit
        fit.require_converged()
        data = self._read(exog, exog_infl, exposure, offset)
        is_fitted = exog is None and exog_infl is None
        weights = fit.spec.sample.frequencies if is_fitted else np.ones(len(data.index))
        return simulation.simulate(fit, data, weights, n_sim, rng)

    def _read(self, *arguments: Any) -> PredictionData:
        return read_prediction_data(self._fit.spec.sample_info, *arguments)

    def _weights(self, data: PredictionData, is_fitted: bool, given: Any) -> Array:
        if not is_fitted:
            return prediction.averaging_weights(data, given, None)
        sample = self._fit.spec.sample
        if isinstance(given, str):
            given = sample.table.per_row_at("agg_weights", given, sample.positions)
            given = given.to_numpy()
        return prediction.averaging_weights(data, given, sample.rows.weights)

    def resid_quantile(self, rng: Any = None) -> pd.Series:
        """Return randomised quantile residuals, standard normal if the model is right.

        Parameters
        ----------
        rng : int or Generator, optional
            The source of random numbers.

        Returns
        -------
        Series
            One residual for each row. With frequency weights, weight the residuals
            when you plot or summarise them.

        Examples
        --------
        >>> import famsize as fs
        >>> women = fs.simulate_families(5000, k=6, p=0.6, rng=0)
        >>> residuals = fs.NB(women["children"]).fit().resid_quantile(rng=1)
        >>> round(float(residuals.std()), 1)
        1.0
        """
        return residuals.quantile_residuals(self._fit, rng)

    def get_influence(self) -> Influence:
        """Return Cook's distance and the DFBETAs of each row, from its score.

        Returns
        -------
        Influence
            With ``cooks_distance``, ``dfbetas``, ``d_params`` and ``summary_frame()``.

        Examples
        --------
        >>> import famsize as fs
        >>> result = fs.Poisson([1, 2, 2, 3, 12]).fit()
        >>> result.get_influence().summary_frame()["cooks_d"].round(2).tolist()
        [0.45, 0.2, 0.2, 0.05, 3.2]
        """
        return influence(self._fit)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the result to a file that `famsize.load` opens, in any later version.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write. If writing fails, an existing file stays as it was.
        remove_data : bool, default False
            Leave the data out of the file, though this result keeps them. Otherwise
            the file holds every column of the data that the model was given.

        Raises
        ------
        ValueError
            If the formula calls a function that cannot be imported, such as one
            defined in the notebook.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.save("reed.pickle", remove_data=True)
        >>> round(fs.load("reed.pickle").llf, 2)
        -5225.94
        """
        saving.save(self, fname, not remove_data)

    load = staticmethod(saving.load)

    def remove_data(self) -> None:
        """Remove the rows of the data from this result, permanently.

        The result can still predict for new data, test its parameters and print its
        summary at alpha 0.10, 0.05 and 0.01. Its ``model`` becomes a copy with no
        data. The model that was fitted, and its other results, are not changed.

        Examples
        --------
        >>> import famsize as fs
        >>> table = fs.datasets.load("reed_1965")
        >>> result = fs.ZINB(table["children"], freq_weights=table["families"]).fit()
        >>> result.remove_data()
        >>> result.model.endog is None
        True
        """
        bare = saving.copied(self, with_data=False)._results
        self.__dict__.clear()
        self.__dict__.update(vars(bare))

    def get_nlfun(self, fun: Any) -> NoReturn:
        """Not available. Use `get_prediction`, `get_margeff` or `bootstrap`."""
        raise NotImplementedError(
            "get_nlfun is not available. Use get_prediction or get_margeff, or apply "
            "your function to bootstrap().params."
        )

    @property
    def tvalues(self) -> Array:
        """The z or t statistic of each parameter."""
        spec, nulls = self._fit.spec, np.zeros(len(self.params))
        for name, parameter in spec.ancillary.items():
            nulls[spec.layout[name]] = parameter.null
        with np.errstate(all="ignore"):
            return (self.params - nulls) / self.bse

    @property
    def random_effects(self) -> pd.DataFrame:
        """Each group's intercept: the posterior mean ``estimate``, and its ``se``."""
        # This kind of error keeps hasattr() and inspect.getmembers() working.
        random_effects.require_grouping(self._fit, "random_effects", AttributeError)
        return random_effects.random_effects(self._fit)

    @property
    def exog(self) -> Array | None:
        """The count part's design matrix."""
        return self.model.exog

    @property
    def fittedvalues(self) -> pd.Series:
        """The predicted mean of each row."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """Size minus predicted mean. In a class like "13+", size is its mean there."""
        return residuals.residuals(self._fit, pearson=False)

    @property
    def resid_pearson(self) -> pd.Series:
        """`resid` divided by the predicted standard deviation of one family."""
        return residuals.residuals(self._fit, pearson=True)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every parameter; design-based for a survey."""
        return -2 * self.llf + 2 * effective_parameters(self._fit)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting every parameter; NaN for a survey."""
        if self._fit.cov_type.kind == "survey":
            return np.nan
        return float(-2 * self.llf + np.log(self.nobs) * len(self.params))

    @property
    def llnull(self) -> float:
        """The log-likelihood of the null model: constants and the exposure only."""
        return inference.null_loglike(self._fit)

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the model with only constants."""
        return inference.null_statistic(self._fit)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`, Rao-Scott adjusted for clusters; NaN with no slopes."""
        return inference.null_pvalue(self._fit)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, 1 - llf / llnull."""
        return self.llr / (-2 * self.llnull)

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the observations' scores."""
        fit = self._without_design("covjac")
        return fit.covariance(
            covariance.outer_product_factor(fit.solution, fit.spec.sample)
        )

    @property
    def covjhj(self) -> Array:
        """The HC0 sandwich covariance."""
        fit, hc0 = self._without_design("covjhj"), covariance.CovarianceType("HC0")
        return fit.covariance(
            covariance.covariance_factor(fit.solution, fit.spec.sample, hc0)
        )

    def _without_design(self, name: str) -> Fit:
        if self._fit.cov_type.kind == "survey":
            raise NotImplementedError(
                f"{name} would ignore the survey design. Use cov_params() or bse."
            )
        self._fit.require_converged()
        return self._fit


@CountResults.register
class CountResultsWrapper(saving.PicklingMixin, LikelihoodResultsWrapper):
    """Labels the arrays of `CountResults` with the names of the parameters."""

    _wrap_attrs: ClassVar[dict[str, str]] = {
        name: how
        for name, how in LikelihoodResultsWrapper._wrap_attrs.items()
        if how != "rows"
    }
    _wrap_methods: ClassVar[dict[str, str]] = {}

    def __init__(self, results: CountResults) -> None:
        super().__init__(results)
        # help() on an instance shows only this text, so it must list the methods.
        self.__doc__ = _HELP

    def __repr__(self) -> str:
        return (
            f"<{self._fit.spec.name} results for {self.model.endog_names!r}: "
            f"log-likelihood {self.llf:.3f}; see summary()>"
        )

    @wraps(CountResults.conf_int)
    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", cols: Any = None
    ) -> Any:
        names = self.params.index[self._fit.spec.positions(cols)]
        return pd.DataFrame(self._results.conf_int(alpha, method, cols), names)

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Return the covariance matrix of the estimates, as in statsmodels."""
        matrix = self._results.cov_params(*args, **kwargs)
        return matrix if args or kwargs else self.model.data.attach_cov(matrix.copy())

    # The base wrapper's save would remove the data from this result too.
    save = CountResults.save
    load = staticmethod(saving.load)


def _help_text() -> str:
    lines = [cleandoc(CountResults.__doc__ or ""), "", "Methods", "-------"]
    members = {
        **vars(CountResults),
        **vars(GoodnessOfFitMixin),
        **vars(CountResultsWrapper),
    }
    for name, member in sorted(members.items()):
        if isfunction(member) and member.__doc__ and not name.startswith("_"):
            lines += [name, "    " + member.__doc__.splitlines()[0]]
    return "\n".join(lines)


_HELP = _help_text()
wrapper.populate_wrapper(CountResultsWrapper, CountResults)
