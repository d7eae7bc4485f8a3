"""One scenario's fit."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammaincinv

from jaxrepair._checks import check_level, normal_quantile
from jaxrepair._display import Result, Table, listing, sections
from jaxrepair.inference.power_law import maxima
from jaxrepair.inference.power_law.maxima import LEAST_SHAPE, MOST_SHAPE, PowerLaws
from jaxrepair.inference.power_law.sufficient import Tallies, Units

if TYPE_CHECKING:
    import pandas as pd

# Each scenario's shapes and scales.
KINDS = {
    1: ("own", "own"),
    2: ("own", "common"),
    3: ("common", "own"),
    4: ("common", "common"),
    5: ("fixed", "own"),
    6: ("fixed", "common"),
}
_MOST_SHOWN = 40


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class FleetScenario(Result):
    """The fit of one scenario of `heterogeneity`. It reads like a `Fit`.

    Each system is a power-law process with Λ(t) = (t/scale)^shape. A parameter that is a system's
    own carries its label, as in `scale[7907]`. A system with no failure has an infinite scale, and
    no shape of its own.

    Attributes:
        number: The scenario, from 1 to 6 in Oliveira's order.
        systems: The labels of the systems.
        failures: The number of failures of each system.
        loglik: The maximum of the log-likelihood.
        status: One of the statuses of a `Fit`.
        warnings: The reason for any status but "converged".
    """

    number: int
    systems: Sequence[str | int]
    failures: np.ndarray
    _laws: PowerLaws
    _log_exposure: np.ndarray
    loglik: float
    status: str
    warnings: tuple[str, ...]
    _keys = ("params", "se", "loglik", "aic", "bic", "bic_by_systems", "status")

    @property
    def name(self) -> str:
        """The scenario in words, such as "common shape, own scale"."""
        shape, scale = KINDS[self.number]
        return f"{'shape 1' if shape == 'fixed' else f'{shape} shape'}, {scale} scale"

    @property
    def has_maximum(self) -> bool:
        """False if the status is unbounded or failed."""
        return math.isfinite(self.loglik)

    @property
    def num_parameters(self) -> int:
        """The number of parameters. A shape that goes with an infinite scale is not counted."""
        shape, scale = KINDS[self.number]
        own = int(np.count_nonzero(self.failures)) if scale == "own" else len(self.systems)
        shapes = {"own": own, "common": 1, "fixed": 0}[shape]
        return shapes + (len(self.systems) if scale == "own" else 1)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Like the others, it is inf if there is no maximum."""
        return self._penalised(2.0)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the number of failures as the sample size, as in `Fit`."""
        return self._penalised(math.log(self.failures.sum()))

    @property
    def bic_by_systems(self) -> float:
        """The Bayesian criterion, with the number of systems as the sample size, as in Oliveira."""
        return self._penalised(math.log(len(self.systems)))

    def _penalised(self, each: float) -> float:
        return each * self.num_parameters - 2 * self.loglik if self.has_maximum else math.inf

    @functools.cached_property
    def params(self) -> dict[str, float]:
        """The estimate of every parameter, by name."""
        return self._by_name(self._columns(0.95, True), "")

    @functools.cached_property
    def se(self) -> dict[str, float]:
        """The standard error of every parameter, by name."""
        return self._by_name(self._columns(0.95, True), "_se")

    def confint(
        self, *, level: float = 0.95, transform: bool = True
    ) -> dict[str, tuple[float, float]]:
        """A Wald interval (lower, upper) for each estimated parameter, by name.

        Args:
            level: The confidence level.
            transform: Whether to work on the log scale. False gives the estimate ± z·se.
        """
        columns = self._columns(level, transform)
        lower, upper = (self._by_name(columns, end) for end in ("_lower", "_upper"))
        fixed = "shape" if KINDS[self.number][0] == "fixed" else None
        return {name: (lower[name], upper[name]) for name in lower if name != fixed}

    def _by_name(self, columns: dict[str, np.ndarray], suffix: str) -> dict[str, float]:
        named: dict[str, float] = {}
        for field, kind in zip(("scale", "shape"), KINDS[self.number][::-1], strict=True):
            names = [f"{field}[{label}]" for label in self.systems] if kind == "own" else [field]
            named |= dict(zip(names, columns[field + suffix].tolist(), strict=False))
        return named

    def _columns(self, level: float, transform: bool) -> dict[str, np.ndarray]:
        check_level(level)
        laws, z = self._laws, normal_quantile(level)
        columns: dict[str, np.ndarray] = {}
        shape = np.select(
            [laws.shape == LEAST_SHAPE, laws.shape == MOST_SHAPE], [0, np.inf], laws.shape
        )
        # A scale may be past float64's range when its shape is near zero.
        with np.errstate(over="ignore", invalid="ignore"):
            for field, value, relative in (
                ("shape", shape, np.sqrt(laws.shape_variance) / laws.shape),
                ("scale", np.exp(laws.log_scale), np.sqrt(laws.log_scale_variance)),
            ):
                columns |= {field: value, f"{field}_se": value * relative}
                for end, reach in (("lower", -z * relative), ("upper", z * relative)):
                    columns[f"{field}_{end}"] = value * (np.exp(reach) if transform else 1 + reach)
            # No failure: the least scale at which that has a probability of (1 - level)/2.
            least = np.exp((self._log_exposure - math.log(-math.log((1 - level) / 2))) / laws.shape)
        quiet = np.isposinf(laws.log_scale)
        columns["scale_lower"] = np.where(quiet, least, columns["scale_lower"])
        columns["scale_upper"] = np.where(quiet, np.inf, columns["scale_upper"])
        return columns

    def to_frame(self, *, level: float = 0.95, transform: bool = True) -> "pd.DataFrame":
        """Each system's shape and scale, with standard errors and intervals.

        Args:
            level, transform: As in `confint`.
        """
        systems = {"system": list(self.systems), "failures": self.failures}
        return Table(systems | self._columns(level, transform), index=True).frame()

    def to_dict(self, *, level: float = 0.95) -> dict[str, Any]:
        """The scenario as `jaxrepair heterogeneity --json` lists it.

        Args:
            level: The confidence level of the intervals.
        """
        about = {"model": self.name, "scenario": self.number, "parameters": self.num_parameters}
        return self._document(**about, level=level, intervals=self.confint(level=level))

    def summary(self, *, level: float = 0.95) -> str:
        """The status, and the estimates with their intervals.

        Args:
            level: The confidence level of the intervals.
        """
        title = f"Scenario {self.number} ({self.name}): {self.status}, loglik {self.loglik:.3f}"
        intervals = list(self.confint(level=level).items())
        rows = [(k, self.params[k], self.se[k], *ends) for k, ends in intervals[:_MOST_SHOWN]]
        more = "to_frame() has the rest." if len(intervals) > _MOST_SHOWN else ""
        names = ["parameter", "estimate", "se", "lower", "upper"]
        return sections(title, Table.of_rows(names, rows, level=level, note=more))


def against_like_systems(scenarios: Sequence[FleetScenario], level: float) -> Table:
    """Each system's failures against those of one power law for all, and its own estimates."""
    own = scenarios[0]._columns(level, True)
    pooled = scenarios[3 if scenarios[3].status == "converged" else 5]
    count, weight = pooled.failures, np.exp(pooled._log_exposure - pooled._log_exposure.max())
    expected = np.maximum(count.sum() * weight / weight.sum(), 1e-300)
    lower = np.where(count > 0, gammaincinv(np.maximum(count, 1), (1 - level) / 2), 0.0)
    columns = {
        "system": np.array(pooled.systems, object),
        "failures": count,
        "expected": expected,
        "ratio": count / expected,
        "ratio_lower": lower / expected,
        "ratio_upper": gammaincinv(count + 1, (1 + level) / 2) / expected,
    }
    return Table(columns | own, index=True, level=level, headings={"shape": "own shape"})


def fit_scenarios(spells: Tallies, systems: Sequence[str | int]) -> tuple[FleetScenario, ...]:
    each, whole, size = Units(spells), Units(spells.pooled(len(systems))), len(systems)
    laws = {
        1: maxima.own_scales(each, sharing=1),
        3: maxima.own_scales(each, sharing=size),
        4: maxima.own_scales(whole, sharing=1),
        5: maxima.own_scales(each, sharing=None),
        6: maxima.own_scales(whole, sharing=None),
    }
    labels = np.array(systems, object)
    verdicts = {
        number: _judge(number, found, each if KINDS[number][1] == "own" else whole, labels)
        for number, found in laws.items()
    }
    laws[2] = PowerLaws(*np.full((5, size), np.nan))
    if verdicts[1][0] == "unbounded":
        verdicts[2] = verdicts[1]  # The same shapes run away, with the scale at that age.
    elif not each.failures.all():
        verdicts[2] = "failed", ["It needs a failure in every system, so it was not fitted."]
    else:
        laws[2] = maxima.common_scale(each, laws[1], laws[4])
        verdicts[2] = _judge(2, laws[2], each, labels)

    def scenario(number: int) -> FleetScenario:
        status, reasons = verdicts[number]
        loglik = {"unbounded": math.inf, "failed": -math.inf}.get(status, laws[number].loglik.sum())
        found = PowerLaws(*(np.broadcast_to(column, size) for column in laws[number]))
        shape = np.nan_to_num(found.shape, nan=1.0)
        log_exposure = each.terms(shape).exposure[0] + shape * each.log_top
        failures = each.failures.astype(int)
        return FleetScenario(
            number, systems, failures, found, log_exposure, float(loglik), status, tuple(reasons)
        )

    return tuple(map(scenario, KINDS))


def _judge(number: int, laws: PowerLaws, units: Units, labels: np.ndarray) -> tuple[str, list[str]]:
    """The status, and the reasons for any but "converged"."""
    own = KINDS[number][0] == "own"

    def whose(chosen: np.ndarray) -> str:
        return f"The shape of system {listing(labels[chosen])}" if own else "The shape"

    runaway = (laws.shape == MOST_SHAPE) & (units.timed > 0)
    if runaway.any():
        return "unbounded", [
            f"{whose(runaway)} grows without limit, as no failure comes before the oldest age "
            "observed. If observation went on after the last failure, give that in an end row."
        ]
    reasons, quiet, flat = [], units.failures == 0, np.isnan(laws.shape)
    edge = ~flat & ~maxima.is_regular(laws.shape)
    if edge.any():
        reasons.append(f"{whose(edge)} goes to zero or infinity, so it has no standard error.")
    if (vague := flat & ~quiet).any():
        reasons.append(f"{whose(vague)} cannot be determined from these data.")
    if quiet.any():
        also = ", and its shape cannot be determined" if own else ""
        reasons.append(f"A system with no failure has an infinite scale{also}.")
    return "unidentified" if flat.any() else "boundary" if reasons else "converged", reasons
