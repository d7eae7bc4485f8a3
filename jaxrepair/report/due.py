"""Each system's next PM under the plan that an analysis advises."""

import math

from jaxrepair.decisions.policies.due_lists import DueList, due_list
from jaxrepair.errors import ModelError
from jaxrepair.report.findings import Findings, analysed, is_split
from jaxrepair.report.text.advice import SLIGHT_SAVING


def due_under_advice(analysis: Findings) -> DueList | None:
    """None unless the advice is to keep to one period, so that it matters to be late."""
    plan, wear = analysis.plan, analysis.wear
    if plan is None or plan.policy is None or analysis.average is None or is_split(analysis):
        return None
    if wear and wear["verdict"] == "falling" and (plan.saving or 0) > 0:
        return None
    if plan.cost_rate > (1 - SLIGHT_SAVING) * (plan.run_to_failure_rate or math.inf):
        return None
    try:
        return due_list(analysis.average, plan, analysed(analysis))
    except ModelError:
        # No system is left in service, which the forecast has said.
        return None
