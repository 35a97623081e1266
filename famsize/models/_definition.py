"""The definition of a model, and the distribution that it has with its options."""

from collections.abc import Callable
from dataclasses import dataclass

from famsize._arguments import check_integer
from famsize._display import listed
from famsize._distributions.base import CountDistribution, Distribution
from famsize._distributions.dispersion import DispersionRegression
from famsize._distributions.heaps import Heaped
from famsize._distributions.links import ZERO_LINKS
from famsize._distributions.stopping import Stopping
from famsize._distributions.zeros import Truncated
from famsize.models._options import ModelOptions


@dataclass(frozen=True)
class ModelDefinition:
    """A count distribution, whether it is truncated, and any zero part around it."""

    title: str
    count_distribution: CountDistribution
    truncated: bool = False
    zero_part: Callable[..., Distribution] | None = None

    def read_options(self, name: str, given: ModelOptions) -> ModelOptions:
        """Check the options that do not depend on the data."""
        plain = self.distribution(name, ModelOptions(), False)
        inflation, truncation = given.inflation, given.truncation
        if not (isinstance(inflation, str) and inflation in ZERO_LINKS):
            raise ValueError(
                f"inflation must be one of {listed(ZERO_LINKS)}, not {inflation!r}."
            )
        if inflation != "logit" and not plain.zero_part:
            raise ValueError(
                f"{name} has no zero part for inflation. Use ZINB or ZIP, or "
                "leave it out."
            )
        if (
            truncation := check_integer("truncation", truncation, 0)
        ) and not plain.support_min:
            raise ValueError(
                f"truncation is for truncated models, and {name} is of "
                "families of every size. Use ZTNB or ZTP, or leave it out."
            )
        return given._replace(truncation=truncation)

    def distribution(
        self, name: str, options: ModelOptions, dispersion: bool
    ) -> Distribution:
        """Apply the modifiers to the count distribution, from the inside out."""
        heap_at, stop_after, inflation, truncation = options
        count = self.count_distribution
        if dispersion:
            if not count.dispersion:
                raise ValueError(
                    f"{name} has no single alpha, shape or nu for a "
                    "dispersion_formula. Use a negative binomial, gamma-count or "
                    "COM-Poisson model, or leave it out."
                )
            count = DispersionRegression(count, count.dispersion)
        whole: Distribution = Stopping(count, stop_after) if stop_after else count
        whole = Truncated(whole, truncation) if self.truncated else whole
        whole = Heaped(whole, heap_at) if heap_at else whole
        link = {} if inflation == "logit" else {"link": ZERO_LINKS[inflation]}
        return self.zero_part(whole, **link) if self.zero_part else whole
