"""The models: each names a count distribution, and how it treats the childless."""

from famsize._distributions.com_poisson import COMPoissonDistribution
from famsize._distributions.gamma_count import GammaCountDistribution
from famsize._distributions.mixture import NBMixtureDistribution
from famsize._distributions.negbin import NBDistribution
from famsize._distributions.poisson import PoissonDistribution
from famsize._distributions.zeros import Hurdle, ZeroInflated
from famsize.models._definition import ModelDefinition
from famsize.models.base import CountModel


class NB(CountModel):
    """Negative binomial (NB2) model of family size.

    The mean is mu and the variance is mu + alpha mu^2, so alpha measures
    overdispersion. With k = 1 / alpha, the probability of y children is::

        f(y) = Gamma(y + k) / (Gamma(k) y!) p^k (1 - p)^y,  p = k / (k + mu)

    {parameters}

    See Also
    --------
    ZINB, ZTNB, Poisson, GammaCount

    References
    ----------
    Zeileis, A., Kleiber, C. and Jackman, S. Regression models for count data in R.
    Vignette of the R package pscl.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("reed_1965")
    >>> model = fs.NB(table["children"], freq_weights=table["families"])
    >>> model.fit().nb_params().round(3)
           estimate     se
    mu        2.868  0.058
    alpha     0.624  0.032
    k         1.602  0.081
    p         0.358  0.013
    """

    _definition = ModelDefinition("Negative binomial", NBDistribution())


class ZTNB(CountModel):
    """Zero-truncated negative binomial model, for families with at least one child.

    With f the probability function of `NB`, P(y) = f(y) / (1 - f(0)) for y >= 1. The
    coefficients describe the mean mu before truncation.

    {parameters}

    See Also
    --------
    NB, ZTP, HurdleNB

    References
    ----------
    Sinha, A. K. and Kumar, R. On the distribution of births in human populations.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("patna_1955_mothers")
    >>> model = fs.ZTNB(table["children"], freq_weights=table["families"])
    >>> model.fit().params.round(3)
    const    1.772
    alpha    0.069
    dtype: float64
    """

    _definition = ModelDefinition(
        "Zero-truncated negative binomial", NBDistribution(), truncated=True
    )


class ZINB(CountModel):
    """Zero-inflated negative binomial model: a sterile fraction, and `NB` for the rest.

    With probability pi a family is sterile, by biology or by choice: a structural
    zero. Any other family has a negative binomial (NB2) number of children, with mean
    mu and variance mu + alpha mu^2, and may have none by chance. With k = 1 / alpha::

        P(0) = pi + (1 - pi) f(0),  P(y) = (1 - pi) f(y) for y >= 1,
        f(y) = Gamma(y + k) / (Gamma(k) y!) p^k (1 - p)^y,  p = k / (k + mu)

    {parameters}

    See Also
    --------
    NB, ZIP, ZIGammaCount, sensitivity

    References
    ----------
    Al-Saleh, M. F. and AL-Batainah, F. K. (2003). Estimation of the proportion of
    sterile couples using the negative binomial distribution. *Journal of Data Science*
    1, 261-274.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("jordan_1994")
    >>> model = fs.ZINB(table["children"], freq_weights=table["families"])
    >>> model.fit().sterile_fraction().round(4)
    estimate    0.0544
    se          0.0004
    lower       0.0536
    upper       0.0553
    Name: sterile_fraction, dtype: float64
    """

    _definition = ModelDefinition(
        "Zero-inflated negative binomial", NBDistribution(), zero_part=ZeroInflated
    )


class HurdleNB(CountModel):
    """Hurdle model: a logit for being childless, and `ZTNB` for the mothers.

    With f the probability function of `NB`, P(0) = pi and P(y) = (1 - pi) f(y) /
    (1 - f(0)) for y >= 1. Here pi is all the childless: there is no sterile class.

    {parameters}

    See Also
    --------
    ZINB, ZTNB

    References
    ----------
    Zeileis, A., Kleiber, C. and Jackman, S. Regression models for count data in R.
    Vignette of the R package pscl.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("reed_1965")
    >>> model = fs.HurdleNB(table["children"], freq_weights=table["families"])
    >>> model.fit().params.round(3)
    zero_const   -1.296
    const         1.159
    alpha         0.398
    dtype: float64
    """

    _definition = ModelDefinition(
        "Hurdle negative binomial", NBDistribution(), truncated=True, zero_part=Hurdle
    )


class Poisson(CountModel):
    """Poisson model of family size.

    The mean and the variance are both mu, and P(y) = exp(-mu) mu^y / y!.

    {parameters}

    See Also
    --------
    NB, ZIP, ZTP, GammaCount

    References
    ----------
    Zeileis, A., Kleiber, C. and Jackman, S. Regression models for count data in R.
    Vignette of the R package pscl.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("reed_1965")
    >>> model = fs.Poisson(table["children"], freq_weights=table["families"])
    >>> model.fit().params.round(3)
    const    1.053
    dtype: float64
    """

    _definition = ModelDefinition("Poisson", PoissonDistribution())


class ZTP(CountModel):
    """Zero-truncated Poisson model, for families with at least one child.

    P(y) = mu^y / ((exp(mu) - 1) y!) for y >= 1, where mu is the mean before truncation.

    {parameters}

    See Also
    --------
    Poisson, ZTNB

    References
    ----------
    Zeileis, A., Kleiber, C. and Jackman, S. Regression models for count data in R.
    Vignette of the R package pscl.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("patna_1955_mothers")
    >>> model = fs.ZTP(table["children"], freq_weights=table["families"])
    >>> model.fit().params.round(3)
    const    1.776
    dtype: float64
    """

    _definition = ModelDefinition(
        "Zero-truncated Poisson", PoissonDistribution(), truncated=True
    )


class ZIP(CountModel):
    """Zero-inflated Poisson model: a sterile fraction, and `Poisson` for the rest.

    With probability pi a family is sterile (a structural zero). P(0) = pi + (1 - pi)
    exp(-mu), and P(y) = (1 - pi) exp(-mu) mu^y / y! for y >= 1.

    {parameters}

    See Also
    --------
    ZINB, Poisson

    References
    ----------
    Zeileis, A., Kleiber, C. and Jackman, S. Regression models for count data in R.
    Vignette of the R package pscl.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("jordan_1994")
    >>> model = fs.ZIP(table["children"], freq_weights=table["families"])
    >>> model.fit().sterile_fraction().round(4)
    estimate    0.0862
    se          0.0004
    lower       0.0854
    upper       0.0869
    Name: sterile_fraction, dtype: float64
    """

    _definition = ModelDefinition(
        "Zero-inflated Poisson", PoissonDistribution(), zero_part=ZeroInflated
    )


class GammaCount(CountModel):
    """Gamma-count model, for underdispersed or overdispersed family sizes.

    The intervals between births have a gamma distribution. With G the regularised lower
    incomplete gamma function, P(Y >= y) = G(shape y, shape rate). Shape 1 is the
    Poisson, and a larger shape is underdispersed. The coefficients describe the rate,
    which is not the mean; ``predict`` returns the mean.

    {parameters}

    See Also
    --------
    ZIGammaCount, ZTGammaCount, NB

    References
    ----------
    The derivation vignette of the R package gammacount, after Winkelmann (1995).

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("patna_1955_women")
    >>> model = fs.GammaCount(table["children"], freq_weights=table["families"])
    >>> model.fit().params.round(3)
    const    1.649
    shape    0.524
    dtype: float64
    """

    _definition = ModelDefinition("Gamma-count", GammaCountDistribution())


class ZTGammaCount(CountModel):
    """Zero-truncated gamma-count model, for families with at least one child.

    With f the probability function of `GammaCount`, P(y) = f(y) / (1 - f(0)) for
    y >= 1. The coefficients describe the rate, which is not the mean.

    {parameters}

    See Also
    --------
    GammaCount, ZTNB

    References
    ----------
    The derivation vignette of the R package gammacount, after Winkelmann (1995).

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("patna_1955_mothers")
    >>> model = fs.ZTGammaCount(table["children"], freq_weights=table["families"])
    >>> model.fit().params.round(3)
    const    1.724
    shape    0.664
    dtype: float64
    """

    _definition = ModelDefinition(
        "Zero-truncated gamma-count", GammaCountDistribution(), truncated=True
    )


class ZIGammaCount(CountModel):
    """Zero-inflated gamma-count: a sterile fraction, and `GammaCount` for the rest.

    With probability pi a family is sterile (a structural zero). With f the probability
    function of `GammaCount`, P(0) = pi + (1 - pi) f(0), and P(y) = (1 - pi) f(y) for
    y >= 1. The coefficients describe the rate, which is not the mean.

    {parameters}

    See Also
    --------
    GammaCount, ZINB, sensitivity

    References
    ----------
    The derivation vignette of the R package gammacount, after Winkelmann (1995).

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("jordan_1994")
    >>> model = fs.ZIGammaCount(table["children"], freq_weights=table["families"])
    >>> model.fit().sterile_fraction().round(4)
    estimate    0.0339
    se          0.0005
    lower       0.0329
    upper       0.0349
    Name: sterile_fraction, dtype: float64
    """

    _definition = ModelDefinition(
        "Zero-inflated gamma-count", GammaCountDistribution(), zero_part=ZeroInflated
    )


class COMPoisson(CountModel):
    """Conway-Maxwell-Poisson model, for underdispersed or overdispersed family sizes.

    P(y) is proportional to lambda^y / (y!)^nu. A nu of 1 is the Poisson, and a larger
    nu is underdispersed. The coefficients describe the true mean, from which lambda is
    solved for, as in the family ``compois`` of the R package glmmTMB.

    {parameters}

    See Also
    --------
    ZICOMPoisson, ZTCOMPoisson, GammaCount

    References
    ----------
    The help page ``nbinom2`` of the R package glmmTMB, after Huang (2017).

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("patna_1955_women")
    >>> model = fs.COMPoisson(table["children"], freq_weights=table["families"])
    >>> model.fit().params.round(3)
    const    1.732
    nu       0.530
    dtype: float64
    """

    _definition = ModelDefinition("COM-Poisson", COMPoissonDistribution())


class ZTCOMPoisson(CountModel):
    """Zero-truncated COM-Poisson model, for families with at least one child.

    With f the probability function of `COMPoisson`, P(y) = f(y) / (1 - f(0)). The
    coefficients describe the mean before truncation.

    {parameters}

    See Also
    --------
    COMPoisson, ZTNB

    References
    ----------
    The help page ``nbinom2`` of the R package glmmTMB, after Huang (2017).

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("patna_working")
    >>> model = fs.ZTCOMPoisson(table["children"], freq_weights=table["families"])
    >>> model.fit().params.round(3)
    const    1.408
    nu       0.876
    dtype: float64
    """

    _definition = ModelDefinition(
        "Zero-truncated COM-Poisson", COMPoissonDistribution(), truncated=True
    )


class ZICOMPoisson(CountModel):
    """Zero-inflated COM-Poisson: a sterile fraction, and `COMPoisson` for the rest.

    With probability pi a family is sterile (a structural zero). With f the probability
    function of `COMPoisson`, P(0) = pi + (1 - pi) f(0), and P(y) = (1 - pi) f(y) for
    y >= 1.

    {parameters}

    See Also
    --------
    COMPoisson, ZINB, sensitivity

    References
    ----------
    The help page ``nbinom2`` of the R package glmmTMB, after Huang (2017).

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("jordan_1994")
    >>> model = fs.ZICOMPoisson(table["children"], freq_weights=table["families"])
    >>> model.fit().params.round(3)
    inflate_const   -3.311
    const            1.503
    nu               0.389
    dtype: float64
    """

    _definition = ModelDefinition(
        "Zero-inflated COM-Poisson", COMPoissonDistribution(), zero_part=ZeroInflated
    )


class NBMixture(CountModel):
    """Finite mixture of two negative binomials, which share their slopes.

    P(y) = (1 - share_high) f_low(y) + share_high f_high(y), where each f is the
    probability function of `NB` with its own alpha. The coefficients describe the low
    component's mean, and the high component's mean is exp(log_mean_ratio) times that.

    {parameters}

    See Also
    --------
    NB, ZINBMixture, ZTNBMixture

    References
    ----------
    Sinha, A. K. and Kumar, R. On the distribution of births in human populations.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("jordan_1994")
    >>> model = fs.NBMixture(table["children"], freq_weights=table["families"])
    >>> model.fit().components()[["share", "mean"]].round(2)
               share  mean
    component
    low         0.31  2.19
    high        0.69  5.32
    """

    _definition = ModelDefinition("Negative binomial mixture", NBMixtureDistribution())


class ZTNBMixture(CountModel):
    """Zero-truncated `NBMixture`, for families with at least one child.

    With f the probability function of `NBMixture`, P(y) = f(y) / (1 - f(0)) for y >= 1.
    The parameters describe the mixture before truncation.

    {parameters}

    See Also
    --------
    NBMixture, ZTNB

    References
    ----------
    Sinha, A. K. and Kumar, R. On the distribution of births in human populations.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("dhs_niger")
    >>> model = fs.ZTNBMixture(table["children"], freq_weights=table["families"])
    >>> result = model.fit()  # a BoundaryWarning: alpha_high is 0
    >>> result.components()[["share", "mean"]].round(2)
               share  mean
    component
    low         0.53  2.49
    high        0.47  6.78
    """

    _definition = ModelDefinition(
        "Zero-truncated NB mixture", NBMixtureDistribution(), truncated=True
    )


class ZINBMixture(CountModel):
    """Zero-inflated `NBMixture`: a sterile fraction, and a mixture for the rest.

    With probability pi a family is sterile (a structural zero). With f the probability
    function of `NBMixture`, P(0) = pi + (1 - pi) f(0), and P(y) = (1 - pi) f(y) for
    y >= 1. A component with a low mean can be hard to tell from the sterile class.

    {parameters}

    See Also
    --------
    NBMixture, ZINB, sensitivity

    References
    ----------
    Sinha, A. K. and Kumar, R. On the distribution of births in human populations.

    Examples
    --------
    >>> import famsize as fs
    >>> table = fs.datasets.load("jordan_1994")
    >>> model = fs.ZINBMixture(table["children"], freq_weights=table["families"])
    >>> result = model.fit()  # a BoundaryWarning: alpha_high is 0
    >>> round(float(result.sterile_fraction()["estimate"]), 4)
    0.0411
    """

    _definition = ModelDefinition(
        "Zero-inflated NB mixture", NBMixtureDistribution(), zero_part=ZeroInflated
    )
