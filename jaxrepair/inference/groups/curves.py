"""The difference between two groups' mean cumulative functions, which needs no model."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxrepair._display import Table
from jaxrepair.data.histories import Histories
from jaxrepair.inference.nonparametric.mean_cumulative import MeanCumulative

_POINTS = 100
_Curve = Float[np.ndarray, " points"]
COLUMNS = ("group", "time", "difference", "lower", "upper")


def differences(
    groups: Mapping[str, Histories],
    curves: Mapping[str, MeanCumulative],
    reference: str,
    level: float,
) -> Table:
    """Each group's curve less the reference's, while both have two systems under observation.

    The band is pointwise. Its errors come from the spread between the systems of each group, and
    it takes Student's law with Welch's degrees of freedom, since groups are often small.
    """
    from scipy.special import stdtrit

    parts = []
    for name, data in groups.items():
        pair = [(data, curves[name]), (groups[reference], curves[reference])]
        if name == reference or min(each.num_systems for each, _ in pair) < 2:
            continue
        if not (end := min(np.sort(each.end)[-2] for each, _ in pair)):
            continue
        time = np.linspace(0, end, _POINTS + 1)[1:]
        (one, own, spare), (other, base, left) = (_at(time, *each) for each in pair)
        with np.errstate(invalid="ignore"):
            freedom = np.nan_to_num((own + base) ** 2 / (own**2 / spare + base**2 / left), nan=1.0)
        reach = stdtrit(freedom, (1 + level) / 2) * np.sqrt(own + base)
        gap = one - other
        parts.append((np.full(time.size, name, object), time, gap, gap - reach, gap + reach))
    columns = map(np.concatenate, zip(*parts, strict=True)) if parts else [[]] * len(COLUMNS)
    return Table(dict(zip(COLUMNS, columns, strict=True)), level=level)


def _at(time: _Curve, data: Histories, curve: MeanCumulative) -> tuple[_Curve, _Curve, _Curve]:
    """The curve, its variance and its degrees of freedom."""
    step = np.searchsorted(curve.time, time, side="right")
    systems = data.num_systems - np.searchsorted(np.sort(data.end), time)
    # The robust variance measures the spread around the systems' own mean.
    variance = np.append(0.0, curve.se**2)[step] * systems / (systems - 1)
    return np.append(0.0, curve.mcf)[step], variance, systems - 1.0
