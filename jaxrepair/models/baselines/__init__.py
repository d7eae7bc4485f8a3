"""The baselines besides Weibull's."""

from jaxrepair.models.baselines.compound import HazardSum, Mixture
from jaxrepair.models.baselines.exponential import Exponential, LogLinear
from jaxrepair.models.baselines.gamma import Gamma
from jaxrepair.models.baselines.humped import LogLogistic, LogNormal
from jaxrepair.models.baselines.shifted import ShiftedWeibull

__all__ = [
    "Exponential",
    "Gamma",
    "HazardSum",
    "LogLinear",
    "LogLogistic",
    "LogNormal",
    "Mixture",
    "ShiftedWeibull",
]
