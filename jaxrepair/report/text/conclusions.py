"""What an analysis means: first the action, then how sure it is, then why."""

from jaxrepair._display import counted, listing, probability
from jaxrepair.inference.averaging.average_result import SETTLED, Average
from jaxrepair.inference.backtests.backtest_result import BETTER, NOT_CLEARLY, NOT_SCORED, WORSE
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT
from jaxrepair.report.findings import Findings, analysed, fit_step, has_operations, kinds, parts_in
from jaxrepair.report.text import causes
from jaxrepair.report.text import parts as by_part
from jaxrepair.report.text.advice import forecast_advice, plan_advice
from jaxrepair.report.text.doubts import caution_paragraphs
from jaxrepair.report.text.phrases import FEW, MANY, TOO_FEW, evidence, meaning

_TRIED = "Tried on the log's own later failures, the average"
_BACKTESTS = {
    BETTER: f"{_TRIED} predicted better than a constant rate.",
    NOT_CLEARLY: f"{_TRIED} did not clearly predict better than a constant rate.",
    WORSE: f"{_TRIED} predicted worse than a constant rate.",
    NOT_SCORED: "Its predictions could not be scored on the log's own later failures.",
}


def conclude(analysis: Findings) -> dict[str, list[str]]:
    """By topic, its paragraphs."""
    average, parts = analysis.average, parts_in(analysis)
    # With a model for each part, what the pooled ones say of wear and repairs would mislead.
    split = parts if parts is not None and parts.split else None
    topics = {"Plan": by_part.calendar_advice(analysis, split) if split else plan_advice(analysis)}
    if split:
        topics["Parts"] = by_part.parts_advice(split)
    topics["Forecast"] = forecast_advice(analysis) + by_part.next_part(analysis)
    if has_operations(analysis.data):
        from jaxrepair.report.text.operations import operations_advice

        topics |= operations_advice(analysis)
    if analysis.spares is not None:
        from jaxrepair.report.text.spares import spares_advice

        topics["Spares"] = spares_advice(analysis.spares, analysis.data)
    if parts is not None and not split:
        topics["Parts"] = by_part.parts_advice(parts)
    pooled = None if split else average
    if pooled is not None:
        topics["Wear"] = causes.wear(analysis, pooled)
    topics["Trend"] = causes.trend(analysis, pooled)
    if pooled is not None:
        topics |= {
            "Repairs": causes.repairs(analysis, pooled),
            "PM": causes.services(analysis, pooled),
            "Covariates": causes.covariates(analysis, pooled),
        }
    if average is not None:
        topics["Fleet"] = fleet_verdict(analysis, average)
    if analysis.groups is not None:
        from jaxrepair.report.text.groups import group_verdict

        topics["Groups"] = group_verdict(analysis.groups)
    topics["Model"] = by_part.model_by_part(split) if split else _model(analysis)
    found = {topic: [" ".join(sentences)] for topic, sentences in topics.items() if sentences}
    return {"Caution": cautions} | found if (cautions := caution_paragraphs(analysis)) else found


def fleet_verdict(analysis: Findings, average: Average) -> list[str]:
    """From the average, since a test of rates alone takes clusters of failures for bad systems."""
    data, fleet, chance = average.data, analysis.heterogeneity, average.frailty_probability
    if data.num_systems == 1:
        return []
    if not any(kinds(analysis)[name].frailty for name in average.weights):
        return ["Whether the systems differ could not be examined."]
    if chance < SETTLED:
        few = data.num_failures < min(TOO_FEW * data.num_systems, MANY)
        unseen = ", though with so few failures each, modest differences would go unseen"
        if chance > 0.5:
            odds = f"probability {probability(chance)}"
            return [f"The data do not settle whether the systems differ ({odds})."]
        return [f"The systems were not found to differ{unseen if few else ''}."]
    sentences = ["The systems differ in how often they fail, whatever the repairs do."]
    if fleet is not None:
        # Among many like systems some look bad by chance, so the level is shared out among them.
        systems = fleet.systems(level=1 - SIGNIFICANT / data.num_systems)
        worst = systems[systems["ratio_lower"] > 1].sort_values(
            "ratio_lower", ascending=False, kind="stable"
        )
        if len(worst):
            sentences.append(f"Failing clearly more than the rest: {listing(worst.index, 5)}.")
    plan = ", and the plan is for an average one" if analysis.plan else ""
    return [*sentences, f"The forecast gives each system its own level of risk{plan}."]


def _model(analysis: Findings) -> list[str]:
    average, check = analysis.average, analysis.goodness
    if average is None:
        return ["No model could be fitted to these data."]
    name, weight = next(iter(average.weights.items()))
    sentences = [
        f"These conclusions average {counted(len(average.weights), 'model')}, each weighted by how "
        f"well it explains the data. In the likeliest ({probability(weight)}), "
        f"{meaning(kinds(analysis)[name], average.data)}."
    ]
    if missing := [each for each in kinds(analysis) if each not in average.weights]:
        why = (
            "; the reason is below" if any(fit_step(x) in analysis.skipped for x in missing) else ""
        )
        sentences.append(f"A better one may be among the {len(missing)} that were not fitted{why}.")
    if analysis.backtest is not None:
        sentences.append(_BACKTESTS[analysis.backtest.verdict])
    if check is None:
        sentences.append("The fit was not checked.")
    elif check.p_value > SIGNIFICANT:
        weak = ", but has little to go on" if analysed(analysis).num_failures < FEW else ""
        sentences.append(f"The check of fit finds nothing amiss ({evidence(check)}){weak}.")
    return sentences
