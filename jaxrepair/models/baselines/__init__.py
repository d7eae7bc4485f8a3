"""The baselines besides Weibull's."""

from jaxrepair.models.baselines.exponential import Exponential, LogLinear

__all__ = ["Exponential", "LogLinear"]
