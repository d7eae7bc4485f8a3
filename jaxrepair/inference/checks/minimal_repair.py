"""Zantek's test of minimal repair, with its follow-up Wald tests."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrepair._display import Table, number, paragraph, sections
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.spells import is_pm
from jaxrepair.errors import ModelError
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, HypothesisTest
from jaxrepair.inference.checks.likelihood_ratio import lrt
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.fit_record import check_usable
from jaxrepair.inference.mle.fitting import fit
from jaxrepair.inference.mle.intervals import Estimate, delta_method
from jaxrepair.models.dynamics.frailty import GammaFrailty
from jaxrepair.models.process_kinds import VirtualAge
from jaxrepair.models.processes import Process


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class WaldContrast(Estimate):
    """An `Estimate` with the Wald test that it is zero. A `MinimalRepairTest` has three.

    Attributes:
        estimate: The logarithm of a ratio.
        se: Its standard error.
        lower, upper: Its confidence interval.
        level: The confidence level.
        warnings: This is empty, since the test holds the warnings.
    """

    @property
    def p_value(self) -> float:
        """The two-sided p-value of the hypothesis that the quantity is zero."""
        return math.erfc(abs(self.estimate / self.se) / math.sqrt(2))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"p_value": self.p_value if self.se > 0 else None}


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MinimalRepairTest(HypothesisTest):
    """The result of `minimal_repair_test`: a `HypothesisTest`, with three contrasts.

    Each contrast is the logarithm of a ratio, which is the value after a repair divided by the
    value after a PM or from new.

    Attributes:
        log_shape_ratio: The contrast of the Weibull shapes.
        log_rate_ratio: The contrast of the rates in H = rate·t^shape. It depends on the unit of
            time when the shapes differ.
        log_hazard_ratio: The contrast of the hazards at `typical_age`. It does not depend on the
            unit.
        typical_age: The median virtual age at which a repair left a system.
        name: What was tested.
        statistic: The value of the test statistic.
        p_value: The probability of a statistic at least as extreme if the null hypothesis is true.
        df: The degrees of freedom, or None if the test has none.
        conclusion: What the result means at the 5% level, in plain words.
        method: The distribution from which the p-value comes.
        draws: How many simulated draws the p-value rests on, or None if it is not simulated.
        warnings: Reasons to doubt the result.
    """

    log_shape_ratio: WaldContrast
    log_rate_ratio: WaldContrast
    log_hazard_ratio: WaldContrast
    typical_age: float

    def summary(self) -> str:
        contrasts = {
            "log shape ratio": self.log_shape_ratio,
            "log rate ratio": self.log_rate_ratio,
            f"log hazard ratio at age {number(self.typical_age)}": self.log_hazard_ratio,
        }
        rows = [(k, x.estimate, x.se, x.lower, x.upper, x.p_value) for k, x in contrasts.items()]
        header = ["after repair against after PM", "estimate", "se", "lower", "upper", "p"]
        note = paragraph(
            "The rate ratio compares cumulative hazards at age 1, so when the shapes differ it "
            "and its test depend on the time unit. The hazard ratio does not."
        )
        return sections(super().summary(), Table.of_rows(header, rows), note)


def minimal_repair_test(data: Histories | Fit, *, level: float = 0.95) -> MinimalRepairTest:
    """Test whether the Weibull baseline is the same after a repair as after a PM or from new.

    This is the test of Zantek et al. (2015): a likelihood ratio on two degrees of freedom,
    followed by Wald tests of the differences.

    Args:
        data: Histories, or a fit of a decision-dependent model. If that model has a virtual-age
            rule, the null hypothesis is the same rule with one baseline.
        level: The confidence level of the contrasts.

    Returns:
        A `MinimalRepairTest`.

    Example:
        >>> test = jrp.minimal_repair_test(jrp.datasets.load("boeing_7908"))
        >>> round(test.statistic, 2), round(test.p_value, 3)
        (9.42, 0.009)
    """
    full = data if isinstance(data, Fit) else fit("decision", data)
    check_usable(full, "test of minimal repair")
    model, data = full.model, full.data
    structure = model.structure()
    is_weibull = structure.switches and all(x.power_law() for x in structure.baselines.values())
    if not is_weibull or not {"scale", "shape", "scale[cm]", "shape[cm]"} <= set(full.free):
        raise ModelError(
            "The test needs both Weibull baselines of a decision-dependent model to be free. "
            'Give the data, or fit("decision", data).'
        )
    single = VirtualAge(
        structure.baselines[""],
        structure.rules,
        pm="same" if structure.pm_as_corrective else None,
        initial_age=structure.initial_age,
        effects=structure.effects,
        frailty=GammaFrailty(structure.frailty_variance) if structure.has_frailty else None,
    )
    ranges = zip(full.free, full.space.bounds, strict=True)
    bounds = {name: each for name, each in ranges if name in single.params}
    test = lrt(fit(single, data, fixed=full.space.fixed, bounds=bounds), full, method="chi2")

    repaired = (data.action != NO_ACTION) & ~is_pm(data) & ~data.last
    ages = model.effective_ages(data)[repaired]
    age = float(np.median(ages[ages > 0])) if np.any(ages > 0) else float(np.mean(data.gap))

    def logs(baseline: Any) -> jax.Array:
        weibull = baseline.power_law()
        log_rate = -weibull.shape * jnp.log(weibull.scale)
        return jnp.stack([jnp.log(weibull.shape), log_rate, weibull.log_hazard(age)])

    def log_ratios(model: Process) -> jax.Array:
        baselines = model.structure().baselines
        return logs(baselines["[cm]"]) - logs(baselines[""])

    ratios = delta_method(full, log_ratios, level=level)
    columns = zip(ratios.estimate, ratios.se, ratios.lower, ratios.upper, strict=True)
    shape, rate, hazard = (WaldContrast(*column, level) for column in columns)
    conclusion = "The data are consistent with one baseline, whatever the last action was."
    if test.p_value < SIGNIFICANT:
        doubt = "" if hazard.lower > 0 or hazard.upper < 0 else ", though not significantly"
        conclusion = (
            f"Repairs change the hazard. At a typical age it is {math.exp(hazard.estimate):.3g} "
            f"times that of an unrepaired system of the same age{doubt}."
        )
    return MinimalRepairTest(
        name="Test of minimal repair",
        statistic=test.statistic,
        p_value=test.p_value,
        df=test.df,
        conclusion=conclusion,
        warnings=test.warnings + ratios.warnings,
        method=test.method,
        log_shape_ratio=shape,
        log_rate_ratio=rate,
        log_hazard_ratio=hazard,
        typical_age=age,
    )
