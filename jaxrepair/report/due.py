"""Each system's next PM under the plan that an analysis advises."""

from jaxrepair.decisions.policies.due_lists import DueList, due_list
from jaxrepair.errors import ModelError
from jaxrepair.report.findings import Findings, analysed, is_split


def due_under_advice(analysis: Findings) -> DueList | None:
    """None where the advice is not one period: no PM, a calendar by part, or to change nothing."""
    plan, wear = analysis.plan, analysis.wear
    if plan is None or plan.policy is None or analysis.average is None or is_split(analysis):
        return None
    if wear and wear["verdict"] == "falling" and (plan.saving or 0) > 0:
        return None
    try:
        return due_list(analysis.average, plan, analysed(analysis))
    except ModelError:
        # No system is left in service, which the forecast has said.
        return None
