"""The repair rules beyond Kijima's family."""

from jaxrepair.models.rules.effects import RepairEffects
from jaxrepair.models.rules.geometric import Geometric, GeometricARA, QuasiPerfect
from jaxrepair.models.rules.reduction import ARA, ARI, Rollback
from jaxrepair.models.rules.untouched import Untouched

__all__ = [
    "ARA",
    "ARI",
    "Geometric",
    "GeometricARA",
    "QuasiPerfect",
    "RepairEffects",
    "Rollback",
    "Untouched",
]
