"""The tables of an analysis, for the terminal and for the report alike."""

import re
import textwrap
from collections.abc import Mapping

from jaxrepair._display import Table, counted, number, paragraph, printable, sections
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT
from jaxrepair.inference.mle.plain_words import plain_reading
from jaxrepair.report.findings import Findings, parts_in
from jaxrepair.report.text.advice import period_interval
from jaxrepair.report.text.parts import forecast_by_part, parts_table
from jaxrepair.report.text.phrases import between, rounded, stands_out

_WIDTH = 100
_MODELS_IN_TEXT = 6
_WHEN = {"periodic": "PM every", "age": "PM at the age of"}


def ranking_table(analysis: Findings) -> Table | None:
    ranking = analysis.comparison
    if ranking is None:
        return None
    rows, weights = [], analysis.average.weights if analysis.average else {}
    for fit in ranking:
        scores = (fit.loglik, fit.aic, fit.aic - ranking.best.aic)
        verdict = "tied" if fit in ranking.tied else ""
        if fit is analysis.fit:
            verdict = "tied, simplest" if len(ranking.tied) > 1 else "best"
        weight = f"{weights[fit.name]:.2f}" if fit.name in weights else "-"
        figures = [f"{score:.2f}" if fit.has_maximum else "-" for score in scores]
        rows.append([fit.name, str(len(fit.free)), *figures, weight, fit.status, verdict])
    header = ["model", "parameters", "loglik", "AIC", "behind", "weight", "status", ""]
    title = "Models ranked by AIC, with their weights in the average"
    note = "A model that is less than 2 behind the best is tied with it."
    if (rest := sum(weights.values()) - sum(weights.get(x.name, 0) for x in ranking)) >= 0.005:
        note += f" Models that are not listed have {rest:.2f} of the weight."
    return Table.of_rows(header, rows, title=title, note=note, words=("status", ""))


def estimates(analysis: Findings, model: str) -> list[str]:
    """Each parameter with its interval."""
    assert analysis.comparison is not None
    fit, intervals = analysis.comparison[model], analysis.intervals.get(model, {})
    return [
        f"{name} {rounded(fit.params[name])}"
        + (f" ({between(*intervals[name])})" if name in intervals else "")
        for name in fit.free
    ]


def reading(analysis: Findings) -> list[str]:
    """What the parameters of the chosen model mean, and of the best if that is another."""
    if analysis.fit is None or analysis.comparison is None:
        return []
    return [
        f"Reading of {fit.name}: "
        + " ".join(plain_reading(fit, analysis.intervals.get(fit.name, {})))
        for fit in dict.fromkeys([analysis.fit, analysis.comparison.best])
    ]


def forecast_table(analysis: Findings, most: int) -> Table | None:
    """The waits of the `most` systems that are likely to fail soonest."""
    forecast = analysis.forecast
    if forecast is None:
        return None
    frame, data = forecast.next, forecast.data
    ahead = len(frame) // data.num_systems
    waits = (frame["median"] - frame["now"]).to_numpy()[::ahead]
    soonest = waits.argsort(kind="stable")[:most]
    chosen = frame.iloc[[at * ahead + k for at in soonest for k in range(ahead)]]
    columns = {"system": list(chosen["system"]), "next": chosen["k"]}
    columns["age now"] = [number(now, 6) for now in chosen["now"]]
    for key in ("median", "lower", "upper"):
        columns[key] = [rounded(wait) for wait in chosen[key] - chosen["now"]]
    if "median_date" in frame:
        columns["median date"] = [
            x[:10] if isinstance(x, str) else "-" for x in chosen["median_date"]
        ]
    title = f"Next failures, in {data.unit or 'time'} from the end of the record"
    if any(data.preventive):
        title += ", with no more PM"
    if data.num_systems > most:
        close = "" if stands_out(waits).any() else ", but none stands out"
        title += f" (the {most} soonest of {counted(data.num_systems, 'system')}{close})"
    if ahead == 1:
        del columns["next"]
    return Table(columns, title=title, level=forecast.level)


def plans_table(analysis: Findings) -> Table | None:
    plans = [*filter(None, [analysis.plan]), *analysis.plans.values()]
    if not plans:
        return None
    rows = []
    for plan in plans:
        rate = plan.run_to_failure_rate if plan.period is None else plan.cost_rate
        rows.append(
            [
                "all, averaged" if plan is analysis.plan else plan.name,
                "no PM" if plan.period is None else f"{_WHEN[plan.timing]} {rounded(plan.period)}",
                period_interval(plan) or "-",
                between(*plan.near_best) if plan.near_best else "-",
                number(rate or None, 3),
            ]
        )
    title = f"Plans when a PM costs {plan.cost_pm:,.10g} and a failure {plan.cost_failure:,.10g}"
    title += f", in {plan.unit}" if plan.unit else ""
    header = ["model", "least cost", f"{100 * plan.level:g}% interval", "within 5%", "cost rate"]
    return Table.of_rows(header, rows, title=title, words=["least cost"])


def _hanging(label: str, text: str, indent: int) -> str:
    unbroken = re.sub(r"\bp ([=≤<]) ", "p\u00a0\\1\u00a0", printable(text))
    return textwrap.fill(
        unbroken,
        _WIDTH,
        initial_indent=printable(label).ljust(indent),
        subsequent_indent=" " * indent,
        break_on_hyphens=False,
        break_long_words=False,
    ).replace("\u00a0", " ")


def _estimates_text(analysis: Findings) -> str:
    chosen = [analysis.fit.name] if analysis.fit and analysis.fit.name in analysis.intervals else []
    models = list(dict.fromkeys([*list(analysis.intervals)[:_MODELS_IN_TEXT], *chosen]))
    indent = max(map(len, models)) + 2
    rest = "; the report has the other models" if len(models) < len(analysis.intervals) else ""
    lines = [f"Estimates with {100 * analysis.level:g}% intervals{rest}"]
    for model in models:
        # No-break spaces keep each estimate on one line with its interval.
        each = (text.replace(" ", "\u00a0") for text in estimates(analysis, model))
        lines.append(_hanging(model, ", ".join(each), indent))
    return "\n".join(lines)


def describe_analysis(analysis: Findings, conclusions: Mapping[str, list[str]]) -> str:
    indent, check = max(map(len, conclusions)) + 2, analysis.goodness
    worth_a_table = any(plan.period is not None for plan in analysis.plans.values()) or bool(
        analysis.plan and analysis.plan.period
    )
    title = f"Conclusions for {printable(analysis.name)}"
    advice = "\n".join(
        _hanging("" if index else topic, text, indent)
        for topic, paragraphs in conclusions.items()
        for index, text in enumerate(paragraphs)
    )
    not_done = "\n".join(paragraph(f"Not done: {x}. {why}") for x, why in analysis.skipped.items())
    if (parts := parts_in(analysis)) is not None and parts.split:
        ahead = forecast_by_part(analysis), forecast_table(analysis, 5)
        return sections(title, advice, parts_table(analysis, parts), *ahead, not_done)
    return sections(
        title,
        advice,
        parts_table(analysis, parts) if parts else None,
        ranking_table(analysis),
        _estimates_text(analysis) if analysis.intervals else None,
        "\n".join(map(paragraph, reading(analysis))),
        paragraph(check.conclusion) if check and check.p_value <= SIGNIFICANT else None,
        forecast_table(analysis, 5),
        plans_table(analysis) if worth_a_table else None,
        not_done,
    )
