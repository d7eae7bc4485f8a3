"""What a log does not say of when its systems were observed, and what to do about it."""

from jaxrepair.data.observation.questions import Stated, questioned
from jaxrepair.data.observation.readings import (
    ASSUMED,
    from_known_repairs,
    in_service,
    safer_reading,
)

__all__ = ["ASSUMED", "Stated", "from_known_repairs", "in_service", "questioned", "safer_reading"]
