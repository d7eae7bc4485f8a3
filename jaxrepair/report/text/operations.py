"""What an analysis says of downtime and of money."""

import math

from jaxrepair._display import counted
from jaxrepair.decisions.availability.availability_result import percent, percents, stop_length
from jaxrepair.decisions.budgets.budget_result import money
from jaxrepair.decisions.budgets.order_costs import LOST_PRODUCTION
from jaxrepair.report.findings import Findings, is_split
from jaxrepair.report.text.phrases import duration


def operations_advice(analysis: Findings) -> dict[str, list[str]]:
    """By topic, its sentences."""
    return {"Availability": _availability(analysis), "Costs": _costs(analysis)}


def _availability(analysis: Findings) -> list[str]:
    found = analysis.availability
    if found is None or (seen := found.observed) is None:
        return []
    who = "The system" if analysis.data.num_systems == 1 else "The systems"
    sentences = [f"{who} ran {percent(seen['availability'])} of the time."]
    if found.mean_repair_time is not None:
        sentences.append(
            f"A system failed every {duration(seen['mtbf'], found.unit)} of running, and a repair "
            f"took {stop_length(found.mean_repair_time, found.unit)} on average."
        )
    if seen["pm_downtime"] > 0:
        sentences.append(f"PM took {seen['pm_downtime'] / seen['downtime']:.0%} of the downtime.")
    if found.horizon and found.lower is not None and found.upper is not None:
        pm = ", if PM stays as in the log" if seen["pm_downtime"] > 0 else ""
        sentences.append(
            f"Expect an availability of {percent(found.mean)} in the next "
            f"{duration(found.horizon, found.unit)}{pm} "
            f"({100 * found.level:g}% band {percents((found.lower, found.upper), found.mean)})."
        )
    return sentences


def _costs(analysis: Findings) -> list[str]:
    budget, basis, sentences = analysis.budget, analysis.costs, []
    if budget is not None and math.isfinite(budget.median):
        pm = ", if PM stays as in the log" if any(analysis.data.preventive) else ""
        fewer = budget.systems < analysis.data.num_systems
        which = f" of the {counted(budget.systems, 'system')} in service" if fewer else ""
        sentences.append(
            f"Budget about {money(budget.median if budget.mean is None else budget.mean)} for the "
            f"orders{which} in the next {duration(budget.horizon, budget.unit)} of running{pm} "
            f"({100 * budget.level:g}% band {money(budget.lower)} to {money(budget.upper)})."
        )
    if basis is None:
        return sentences
    if basis.from_log:
        how = "--cost-pm and --cost-failure"
        if is_split(analysis):
            how = "each part's costs in the settings file"
        typed = f"To plan with what a failure really costs, give {how}."
        sentences.append(basis.conclusion)
        falls = (
            not is_split(analysis)
            and analysis.wear is not None
            and analysis.wear["verdict"] == "falling"
        )
        if falls and math.isfinite(basis.turning_ratio or math.inf):
            sentences.append("It would not be for wear, though, of which the log shows none.")
        return [*sentences, typed]
    if (plan := analysis.group_plan) is not None and len({*plan.cost_failure.values()}) > 1:
        given = (
            "The plan uses the costs that were given, and the log's means for any that were not."
        )
        return [*sentences, given, LOST_PRODUCTION]
    if basis.cost_pm is None:
        return [
            *sentences,
            LOST_PRODUCTION,
            "The log lacks the cost of a PM or of a repair, so a plan needs --cost-pm and "
            "--cost-failure.",
        ]
    return [*sentences, *(basis.warnings or [LOST_PRODUCTION])]
