"""The plan and the forecast of an analysis, as advice."""

import math

from jaxrepair._display import listing, probability
from jaxrepair.data.spells import is_pm
from jaxrepair.decisions.plans.grouped.group_result import GroupPlan
from jaxrepair.decisions.plans.plan_result import NEAR_BEST, Plan
from jaxrepair.inference.averaging.candidates import shows_pm
from jaxrepair.report.findings import Findings, analysed
from jaxrepair.report.text.phrases import between, duration, rounded, stands_out

# A smaller share of the cost is not worth a change of practice.
SLIGHT_SAVING = 0.05
SURE_TO_PAY = 0.9


def schedule(plan: Plan) -> str:
    if plan.period is None:
        return "no PM"
    when = duration(plan.period, plan.unit)
    return (
        f"PM once {when} pass with no failure or PM" if plan.timing == "age" else f"PM every {when}"
    )


def period_interval(plan: Plan) -> str:
    if plan.lower is None or plan.upper is None or plan.lower == math.inf:
        return ""
    # A symmetric interval that reaches zero has an upper end that is far too low.
    return between(plan.lower, plan.upper) if plan.lower > 0 else "too wide to give"


def plan_advice(analysis: Findings) -> list[str]:
    plan, data = analysis.plan, analysed(analysis)
    if plan is None:
        return ["No plan could be made; the reason is below."] if "plan" in analysis.skipped else []
    done = int(is_pm(data).sum())
    if plan.period is None:
        sentences = [
            "Do no scheduled PM: at these costs it is not expected to prevent enough failures."
        ]
        if done:
            sentences.append(
                "The PM now done may be what keeps wear from showing, or may serve other ends, so "
                "lengthen its period in steps before dropping it."
            )
        return sentences
    if analysis.wear and analysis.wear["verdict"] == "falling" and (plan.saving or 0) > 0:
        return [
            f"Do not change the PM on these data alone. The models favour {schedule(plan)}, but "
            "not for wear: failures are just rarer after a PM than after a repair. Time out of "
            "service after a PM would look the same, so check for that, or try it on one system."
        ]
    sentences = [*_action(plan), *assurance(plan, plan.saving or 0.0)]
    if plan.horizon:
        sentences.append("As a PM may not make a system new, the plan is for that life (--life).")
    elif not shows_pm(data):
        sentences.append("A PM is taken to make a system new; the data hold no PM to confirm it.")
    if plan.extrapolated:
        sentences.append("No system was seen to run that long, so the period is an extrapolation.")
    elif done and plan.period < (usual := float(data.gap @ data.observed) / done) / 2:
        sentences.append(
            f"The record has one PM per {duration(usual, plan.unit)}, far less often, so move "
            "towards this in steps."
        )
    return sentences


def _action(plan: Plan) -> list[str]:
    if plan.cost_rate > (1 - SLIGHT_SAVING) * (plan.run_to_failure_rate or math.inf):
        return [
            f"PM hardly matters at these costs. The least expected cost is with {schedule(plan)}."
        ]
    sure = (plan.probability_pays or 0) >= SURE_TO_PAY
    sentences = [f"{'Do' if sure else 'The best bet is to do'} {schedule(plan)}."]
    if plan.near_best is not None:
        ends = between(*plan.near_best)
        sentences.append(f"A period of {ends} costs at most {NEAR_BEST:.0%} more.")
    return sentences


def assurance(plan: Plan | GroupPlan, saving: float) -> list[str]:
    assert plan.saving_interval and plan.probability_pays is not None
    chance, (lower, upper) = probability(plan.probability_pays), plan.saving_interval
    span = f"Over a system's first {duration(plan.saving_span or 0, plan.unit)}"
    ends = f"{lower:z.0%} to {upper:z.0%}"
    if round(lower, 2) < 0:
        best = f"a saving of {upper:.0%}" if upper > 0 else f"one of {-upper:.0%}"
        ends = f"from a loss of {-lower:.0%} to {best}"
    interval = f"{100 * plan.level:g}% interval {ends}"
    if saving > 0:
        return [
            f"{span}, the plan costs about {saving:.0%} less than doing no PM ({interval}).",
            f"The probability that it pays is {chance}.",
        ]
    return [
        f"{span}, the plan beats doing no PM with a probability of only {chance} ({interval}).",
        "It is insurance against wear that the data cannot rule out.",
    ]


def forecast_advice(analysis: Findings) -> list[str]:
    forecast = analysis.forecast
    if forecast is None:
        return []
    data = forecast.data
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
            else "Another failure may never come."
        )
    if forecast.fleet and forecast.horizon and math.isfinite(forecast.fleet["median"]):
        count = forecast.fleet
        centre = count["mean" if count["mean_reliable"] else "median"]
        expected = rounded(centre, 2 if centre < 100 else 3)
        failures = "1 failure" if expected == "1" else f"{expected} failures"
        when = f"in the next {duration(forecast.horizon, data.unit)}"
        if data.num_systems > 1:
            when = f"across the fleet {when} of running"
        if any(data.preventive):
            when += ", if no more PM is done"
        ends = between(count["lower"], count["upper"])
        sentences.append(f"Expect about {failures} {when} ({band} {ends}).")
    if (soon := waits["median"][stands_out(waits["median"])].nsmallest(3)).size:
        sentences.append(
            f"Among the likeliest to fail soon: {listing(first['system'][soon.index])}."
        )
    return sentences
