"""What an analysis says of a machine's parts: which fail, which wear, and when to renew them."""

import collections

from jaxrepair._display import Table, counted, listing, probability
from jaxrepair.decisions.plans.grouped.group_result import GroupPlan, nth_stop, timing_of
from jaxrepair.inference.averaging.average_result import SETTLED, Average
from jaxrepair.inference.averaging.candidates import Candidate, shows_pm
from jaxrepair.models.modes.events import OTHER
from jaxrepair.models.modes.naming import FEWEST_FAILURES
from jaxrepair.report.findings import Findings, Parts
from jaxrepair.report.text.advice import SLIGHT_SAVING, SURE_TO_PAY, assurance
from jaxrepair.report.text.causes import NO_AGEING_SHOWN
from jaxrepair.report.text.phrases import between, duration, joined, rounded

_REPAIRS = {"nhpp": "leaves the age", "renewal": "makes it new"}
# A smaller saving over another way of stopping is not worth a sentence.
_WORTH_SAYING = 0.01


def _some(names: list[str], most: int = 5) -> str:
    return joined(names) if len(names) <= most else listing(names, most - 1)


def _repair(average: Average, kinds: dict[str, Candidate]) -> str:
    weights: dict[str, float] = collections.defaultdict(float)
    for name, weight in average.weights.items():
        weights[_REPAIRS.get(kinds[name].model, "undoes some age")] += weight * (
            kinds[name].model != "hpp"
        )
    total = sum(weights.values())
    if average.wear_verdict != "rising" or total <= 1 - NO_AGEING_SHOWN:
        return "-"
    account = max(weights, key=weights.__getitem__)
    chance = weights[account] / total
    return account if chance >= SETTLED else f"{account} ({chance:.0%})"


def _wear(average: Average) -> str:
    if average.wear_verdict != "unsettled":
        return {"rising": "yes", "falling": "no, risk falls"}[average.wear_verdict]
    if average.wear_probability < 1 - SETTLED:
        return "no sign"
    return f"unsettled ({average.wear_probability:.0%})"


def parts_table(analysis: Findings, parts: Parts) -> Table:
    """The parts, the one that fails most first. What a split would say is left out without one."""
    total, plan, unit = sum(parts.counts.values()), parts.plan, analysis.data.unit
    if not (parts.split and parts.average):
        rows = [
            (x or "(none named)", f"{n:,}", f"{n / total:.0%}") for x, n in parts.counts.items()
        ]
        more = f"and {counted(len(rows) - 12, 'rarer part')}" if len(rows) > 12 else ""
        return Table.of_rows(
            ["part", "failures", "share"], rows[:12], title="Failures by part", note=more
        )
    averages = parts.average.modes
    columns = {
        "part": list(averages),
        "failures": [f"{x.data.num_failures:,}" for x in averages.values()],
        "share": [f"{x.data.num_failures / total:.0%}" for x in averages.values()],
        "wear-out": [*map(_wear, averages.values())],
        "a repair": [_repair(x, parts.kinds[mode]) for mode, x in averages.items()],
    }
    if plan is not None:
        columns["renew every"] = [(x and rounded(x)) or "never" for x in plan.periods.values()]
        saved = (timing_of(plan, mode)["saving"] for mode in plan.multiples)
        columns["saves"] = ["-" if x is None else f"{x:.0%}" for x in saved]
    notes = []
    if any("%" in cell for cell in [*columns["wear-out"], *columns["a repair"]]):
        notes.append("A percentage in brackets is a probability.")
    if plan is not None and plan.period:
        notes.append("A saving compares the part's own cost with that of running it to failure.")
    return Table(
        columns,
        title="The parts, by their share of the failures",
        note=" ".join(notes),
        headings={"renew every": f"renew every ({unit})"} if unit else {},
        words=("wear-out", "a repair"),
    )


def parts_advice(parts: Parts) -> list[str]:
    total, named = sum(parts.counts.values()), {x: n for x, n in parts.counts.items() if x}
    leaders = [f"{label} ({count / total:.0%})" for label, count in list(named.items())[:3]]
    sentences = [f"The parts that fail most are {joined(leaders)}."]
    if parts.average is None:
        few = max(named.values()) < FEWEST_FAILURES
        why = f"No part has {FEWEST_FAILURES} failures" if few else "Some part could not be fitted"
        return [*sentences, f"{why}, so what follows is of the system as a whole."]
    if not parts.split:
        return [
            *sentences,
            "A part's own past does not clearly help to tell which one fails next, so what follows "
            "is of the system as a whole.",
        ]
    by_verdict = collections.defaultdict(list)
    for mode, each in parts.average.modes.items():
        by_verdict[each.wear_verdict].append(mode)
    if wearing := by_verdict["rising"]:
        sentences.append(f"There is wear-out in {joined(wearing)}.")
    else:
        sentences.append("No part is shown to wear out.")
    no_sign = [
        mode
        for mode in by_verdict["unsettled"]
        if parts.average.modes[mode].wear_probability < 1 - SETTLED
    ]
    if wearing and no_sign:
        sentences.append(f"There is no sign of it in {_some(no_sign)}.")
    if wearing and (unsettled := [x for x in by_verdict["unsettled"] if x not in no_sign]):
        sentences.append(f"The data do not settle whether there is any in {_some(unsettled)}.")
    if falling := by_verdict["falling"]:
        sentences.append(
            f"In {_some(falling)} the risk falls with age, as it does when failures come in bursts."
        )
    return sentences


def calendar_advice(analysis: Findings, parts: Parts) -> list[str]:
    plan = parts.plan
    if plan is None or parts.average is None:
        failed = "plan by part" in analysis.skipped
        return ["No plan could be made; the reason is below."] if failed else []
    averages = parts.average.modes
    if plan.period is None:
        sentences = [
            "Renew no part on a schedule: at these costs that is not expected to prevent enough "
            "failures."
        ]
        if any(shows_pm(each.data) for each in averages.values()):
            sentences.append(
                "The PM now done may be what keeps wear from showing, or may serve other ends, so "
                "lengthen its period in steps before dropping it."
            )
        return sentences
    renewed = [mode for mode, multiple in plan.multiples.items() if multiple]
    sentences = [*_calendar(plan), *assurance(plan, plan.savings["run_to_failure"])]
    ways = {"separate": "a stop for each part", "together": "renewing all parts at every stop"}
    gains = [
        f"{plan.savings[key]:.0%} less than {text}"
        for key, text in ways.items()
        if plan.savings[key] >= _WORTH_SAYING
    ]
    sentences += [f"It also costs {joined(gains)}."] if gains else []
    if unsure := [mode for mode in renewed if averages[mode].wear_verdict != "rising"]:
        sentences.append(f"For {joined(unsure)} it guards against wear that is not yet proven.")
    if untried := [mode for mode in renewed if not shows_pm(averages[mode].data)]:
        which = "any part" if len(untried) == len(averages) else joined(untried)
        sentences.append(f"The data hold no PM of {which} to confirm that it makes it new.")
    return sentences + [text for text in plan.warnings if text not in parts.average.warnings]


def _calendar(plan: GroupPlan) -> list[str]:
    by_multiple = collections.defaultdict(list)
    for mode, multiple in plan.multiples.items():
        by_multiple[multiple].append(mode)
    left = [mode for mode in by_multiple.pop(None, []) if mode != OTHER]
    when = duration(plan.period, plan.unit)
    which = [f"{joined(modes)} at every {nth_stop(k)}" for k, modes in sorted(by_multiple.items())]
    # Several parts at one multiple have an "and" of their own.
    listed = "; ".join(which) if any(len(x) > 1 for x in by_multiple.values()) else joined(which)
    calendar = f"stop every {when}. Renew {listed}."
    if plan.cost_rate > (1 - SLIGHT_SAVING) * (plan.run_to_failure_rate or 0):
        sentences = [f"PM hardly matters at these costs. The least expected cost is to {calendar}"]
    elif (plan.probability_pays or 0) >= SURE_TO_PAY:
        sentences = [f"S{calendar[1:]}"]
    else:
        sentences = [f"The best bet is to {calendar}"]
    return sentences + ([f"Let {_some(left)} run to failure."] if left else [])


def next_part(analysis: Findings) -> list[str]:
    """Which part the forecast expects most of."""
    table = None if analysis.forecast is None else analysis.forecast.fleet_modes
    if table is None:
        return []
    named = table[table["mode"] != OTHER]
    first = named.loc[named["probability"].idxmax()]
    which = "part" if len(named) == len(table) else "single part"
    where = "" if analysis.data.num_systems == 1 else " in a system"
    chance = probability(first["probability"])
    return [f"The {which} likeliest to fail next{where} is {first['mode']} ({chance})."]


def forecast_by_part(analysis: Findings) -> Table | None:
    forecast = analysis.forecast
    if forecast is None or (frame := forecast.fleet_modes) is None:
        return None
    columns = {
        "part": list(frame["mode"]),
        "fails next": [f"{x:.0%}" for x in frame["probability"]],
    }
    title = "The probability that each part is a system's next to fail"
    if forecast.horizon:
        centres = frame["mean"].where(frame["mean_reliable"], frame["median"])
        columns["failures"] = [*map(rounded, centres)]
        columns[f"{100 * forecast.level:g}% band"] = [*map(between, frame["lower"], frame["upper"])]
        title += f", and its failures in the next {duration(forecast.horizon, forecast.data.unit)}"
    return Table(columns, title=title)


def model_by_part(parts: Parts) -> list[str]:
    sentences = [
        "Each part is modelled on its own, and a repair acts on that part alone. Its conclusions "
        "average several models, each weighted by how well it explains the data."
    ]
    if not parts.checks:
        return [*sentences, "Their fit was not checked."]
    if not parts.misfits:
        sentences.append(f"The check of fit finds nothing amiss in {joined(parts.checks)}.")
    return sentences
