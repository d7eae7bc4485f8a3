"""The plan and the forecast of an analysis, as advice."""

import math

from jaxrepair._display import listing
from jaxrepair.data.spells import is_pm
from jaxrepair.decisions.plans.plan_result import NEAR_BEST, Plan
from jaxrepair.inference.averaging.candidates import shows_pm
from jaxrepair.report.findings import Findings, kinds, plan_step, tied
from jaxrepair.report.text.phrases import between, duration, joined, rounded, stands_out

# A smaller share of the cost is not worth a change of practice.
_SLIGHT_SAVING = 0.05


def schedule(plan: Plan) -> str:
    if plan.period is None:
        return "no PM"
    when = duration(plan.period, plan.unit)
    return f"PM after {when} without a failure" if plan.timing == "age" else f"PM every {when}"


def period_interval(plan: Plan) -> str:
    if plan.lower is None or plan.upper is None or plan.lower == math.inf:
        return ""
    # A symmetric interval that reaches zero has an upper end that is far too low.
    return between(plan.lower, plan.upper) if plan.lower > 0 else "too wide to give"


def plan_advice(analysis: Findings, ageing: int) -> list[str]:
    """`ageing` is 1 if the chosen model shows a rising risk, -1 a falling one, and otherwise 0."""
    plan = analysis.plan
    if plan is None:
        failed = analysis.fit is not None and plan_step(analysis.fit.name) in analysis.skipped
        return (
            ["No plan could be made under the chosen model; the reason is below."] if failed else []
        )
    if analysis.comparison is not None and sum(x.has_maximum for x in analysis.comparison) == 1:
        return ["No PM period can be advised, since the data cannot show whether there is wear."]
    if plan.period is None:
        sentences = [_why_no_pm(analysis, plan, ageing)]
        if is_pm(analysis.data).any() and kinds(analysis)[plan.name].pm != "minimal":
            sentences.append(
                "The PM now done may be what keeps wear from showing, so lengthen its period in "
                "steps before dropping it."
            )
    else:
        sentences = _period(analysis, plan, ageing)
    others = [each for each in analysis.plans.values() if each is not plan]
    unplanned = [fit.name for fit in tied(analysis) if plan_step(fit.name) in analysis.skipped]
    if differing := [each for each in others if not _agree(plan, each)]:
        views: dict[str, list[str]] = {}
        for each in differing:
            views.setdefault(schedule(each), []).append(each.name)
        listed = "; ".join(f"{view} under {joined(names)}" for view, names in views.items())
        sentences.append(f"Models that fit about as well give other plans: {listed}.")
        sentences += _compromise([plan, *others])
    elif others:
        cost = f", to within {NEAR_BEST:.0%} of the cost" if plan.period is not None else ""
        who = "The models that fit about as well"
        if unplanned:
            who = f"The plans under {joined(each.name for each in (plan, *others))}"
        sentences.append(f"{who} agree{cost}.")
    if unplanned:
        sentences.append(
            f"No plan could be made under {joined(unplanned)}, which the data support about as "
            "well, so this advice is not confirmed."
        )
    if any(each.period is not None for each in (plan, *others)) and not shows_pm(analysis.data):
        sentences.append("A PM is taken to make a system new; the data hold no PM to confirm it.")
    return sentences


def _compromise(plans: list[Plan]) -> list[str]:
    ranges = [plan.near_best or (math.inf, 0.0) for plan in plans]
    lower, upper = max(low for low, _ in ranges), min(high for _, high in ranges)
    if lower > upper:
        return ["No one plan suits them all, so the data do not settle this."]
    return [f"Under all of them, {between(lower, upper)} is within {NEAR_BEST:.0%} of the least."]


def _agree(plan: Plan, other: Plan) -> bool:
    """Whether following `plan` costs little more than the best, were the other's model true."""
    if plan.period is None or other.period is None:
        return plan.period is other.period
    lower, upper = other.near_best or (other.period, other.period)
    return bool(lower <= plan.period <= upper)


def _why_no_pm(analysis: Findings, plan: Plan, ageing: int) -> str:
    kind = kinds(analysis)[plan.name]
    if kind.model == "hpp":
        why = "the data do not show that the risk rises with age"
    elif kind.pm == "minimal":
        why = "the PM in these records has no visible effect on the risk"
    elif ageing < 0 and kind.model != "decision":
        why = "the risk falls with age, so making a system younger brings more failures"
    else:
        return f"There is no clear case for scheduled PM at these costs. {plan.reason}"
    return f"There is no clear case for scheduled PM: {why}."


def _period(analysis: Findings, plan: Plan, ageing: int) -> list[str]:
    ends = period_interval(plan)
    interval = f" ({100 * plan.level:g}% interval {ends})" if ends else ""
    sentences = [f"The least cost comes with {schedule(plan)}{interval}."]
    if plan.near_best is not None:
        sentences.append(
            f"A period of {between(*plan.near_best)} costs at most {NEAR_BEST:.0%} more."
        )
    saving, over = plan.savings.get("run_to_failure"), "running to failure"
    if plan.run_to_failure_rate == math.inf:
        saving, over = plan.savings.get("observed_ages"), "no PM up to the greatest age observed"
    if saving is not None:
        slight = ", which may not be worth the trouble" if saving < _SLIGHT_SAVING else ""
        sentences.append(f"It saves about {saving:.0%} over {over}{slight}.")
    if plan.horizon:
        sentences.append(
            f"As PM does not make a system new, this holds for a life of "
            f"{duration(plan.horizon, plan.unit)} (--life)."
        )
    if ageing <= 0:
        sentences.append("Wear-out itself is not established, so PM may not pay at all.")
    data, done = analysis.data, int(is_pm(analysis.data).sum())
    if plan.extrapolated:
        sentences.append("No system was seen to run that long, so the period is an extrapolation.")
    elif done and plan.period < (usual := float(data.gap @ data.observed) / done) / 2:
        sentences.append(
            f"The record has one PM per {duration(usual, plan.unit)}, far less often, so move "
            "towards this in steps."
        )
    return sentences


def forecast_advice(analysis: Findings) -> list[str]:
    forecast, data = analysis.forecast, analysis.data
    if forecast is None:
        return []
    band, sentences = f"{100 * forecast.level:g}% band", []
    first = forecast.next[forecast.next["k"] == 1]
    waits = first[["median", "lower", "upper"]].sub(first["now"], axis=0)
    if data.num_systems == 1:
        median, lower, upper = waits.iloc[0]
        date = first["median_date"].iloc[0] if "median_date" in first else None
        sentences.append(
            f"The next failure is as likely as not within {duration(median, data.unit)} of the "
            f"record's end{f', by {date[:10]}' if isinstance(date, str) else ''} ({band} "
            f"{between(lower, upper)})."
            if median < math.inf
            else "Under this model another failure may never come."
        )
    if forecast.fleet and forecast.horizon and math.isfinite(forecast.fleet["median"]):
        count = forecast.fleet
        centre = count["mean" if count["mean_reliable"] else "median"]
        expected = rounded(centre, 2 if centre < 100 else 3)
        failures = "1 failure" if expected == "1" else f"{expected} failures"
        when = f"in the next {duration(forecast.horizon, data.unit)}"
        if data.num_systems > 1:
            when = f"in all {when} of each system's running"
        if any(data.preventive):
            when += ", if no more PM is done"
        ends = between(count["lower"], count["upper"])
        sentences.append(f"Expect about {failures} {when} ({band} {ends}).")
    if (soon := waits["median"][stands_out(waits["median"])].nsmallest(3)).size:
        sentences.append(
            f"Among the likeliest to fail soon: {listing(first['system'][soon.index])}."
        )
    return sentences
