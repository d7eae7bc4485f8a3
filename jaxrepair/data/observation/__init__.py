"""What a log does not say of when its systems were observed, and what to do about it."""

from jaxrepair.data.observation.questions import Stated, questioned
from jaxrepair.data.observation.readings import ASSUMED, in_service, safer_reading

__all__ = ["ASSUMED", "Stated", "in_service", "questioned", "safer_reading"]
