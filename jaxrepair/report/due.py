"""Each system's next PM under the plan that an analysis advises."""

import math
from typing import Any

from jaxrepair.decisions.policies.due_lists import DueList, due_list
from jaxrepair.errors import ModelError
from jaxrepair.report.findings import Findings, analysed, parts_in
from jaxrepair.report.text.advice import SLIGHT_SAVING


def due_under_advice(analysis: Findings) -> DueList | None:
    """None unless the advice is to keep to some period, so that it matters to be late."""
    parts, wear = parts_in(analysis), analysis.wear
    plan: Any = analysis.plan
    data, by_part = analysed(analysis), parts is not None and parts.split
    if by_part and parts is not None and parts.average is not None:
        plan, data = parts.plan, parts.average.data
    if plan is None or not plan.policy:
        return None
    if not by_part and wear and wear["verdict"] == "falling" and (plan.saving or 0) > 0:
        return None
    if plan.cost_rate > (1 - SLIGHT_SAVING) * (plan.run_to_failure_rate or math.inf):
        return None
    try:
        return due_list(data, plan)
    except ModelError:
        # No system is left in service, which the forecast has said.
        return None
