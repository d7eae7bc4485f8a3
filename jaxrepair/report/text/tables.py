"""The tables of an analysis, for the terminal and for the report alike."""

import re
import textwrap
from typing import TYPE_CHECKING, NamedTuple

from jaxrepair._display import counted, number, paragraph, printable, table
from jaxrepair.inference.mle.plain_words import plain_reading
from jaxrepair.report.text.advice import period_interval, schedule
from jaxrepair.report.text.phrases import between, rounded, stands_out

if TYPE_CHECKING:
    from jaxrepair.report.analysis import Analysis

_WIDTH = 100
_MODELS_IN_TEXT = 6


class Table(NamedTuple):
    """Cells as text. The columns in `words` hold prose, and the others numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    words: tuple[int, ...] = (0,)

    def text(self) -> str:
        lines = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        for column in self.words:
            width = max(len(line[column]) for line in lines)
            for line in lines:
                line[column] = line[column].ljust(width)
        return f"{paragraph(self.title)}\n{table(lines[0], lines[1:])}"


def ranking_table(analysis: "Analysis") -> Table | None:
    ranking = analysis.comparison
    if ranking is None:
        return None
    rows = []
    for fit in ranking:
        scores = (fit.loglik, fit.aic, fit.aic - ranking.best.aic)
        verdict = "chosen" if fit is analysis.fit else "tied" if fit in ranking.tied else ""
        figures = [f"{score:.2f}" if fit.has_maximum else "-" for score in scores]
        rows.append([fit.name, str(len(fit.free)), *figures, fit.status, verdict])
    header = ["model", "parameters", "loglik", "AIC", "behind", "status", ""]
    return Table("Models by AIC; less than 2 behind is a tie", header, rows, (0, 5, 6))


def estimates(analysis: "Analysis", model: str) -> list[str]:
    """Each parameter with its interval."""
    assert analysis.comparison is not None
    fit, intervals = analysis.comparison[model], analysis.intervals.get(model, {})
    return [
        f"{name} {rounded(fit.params[name])}"
        + (f" ({between(*intervals[name])})" if name in intervals else "")
        for name in fit.free
    ]


def reading(analysis: "Analysis") -> list[str]:
    """What the parameters of the chosen model mean, and of the best if that is another."""
    if analysis.fit is None or analysis.comparison is None:
        return []
    return [
        f"Reading of {fit.name}: "
        + " ".join(plain_reading(fit, analysis.intervals.get(fit.name, {})))
        for fit in dict.fromkeys([analysis.fit, analysis.comparison.best])
    ]


def forecast_table(analysis: "Analysis", most: int) -> Table | None:
    """The waits of the `most` systems that are likely to fail soonest."""
    forecast, data = analysis.forecast, analysis.data
    if forecast is None:
        return None
    frame = forecast.next
    ahead = len(frame) // data.num_systems
    waits = (frame["median"] - frame["now"]).to_numpy()[::ahead]
    soonest = waits.argsort(kind="stable")[:most]
    chosen = frame.iloc[[at * ahead + k for at in soonest for k in range(ahead)]]
    dated = "median_date" in frame
    rows = [
        [str(row["system"]), str(row["k"]), number(row["now"], 6)]
        + [rounded(row[key] - row["now"]) for key in ("median", "lower", "upper")]
        + ([date[:10] if isinstance(date := row["median_date"], str) else "-"] if dated else [])
        for row in chosen.to_dict("records")
    ]
    header = ["system", "next", "age now", "median", f"{100 * forecast.level:g}% lower", "upper"]
    title = f"Next failures, in {data.unit or 'time'} from the end of the record"
    title += ", with no more PM" * any(data.preventive)
    if data.num_systems > most:
        close = "" if stands_out(waits).any() else ", but none stands out"
        title += f" (the {most} soonest of {counted(data.num_systems, 'system')}{close})"
    return Table(title, header + ["median date"] * dated, rows)


def plans_table(analysis: "Analysis") -> Table | None:
    if not analysis.plans:
        return None
    rows = []
    for plan in analysis.plans.values():
        rate = plan.run_to_failure_rate if plan.period is None else plan.cost_rate
        rows.append(
            [
                plan.name,
                schedule(plan),
                period_interval(plan) or "-",
                between(*plan.near_best) if plan.near_best else "-",
                number(rate or None, 3),
            ]
        )
    title = f"Plans when a PM costs {plan.cost_pm:,.10g} and a failure {plan.cost_failure:,.10g}"
    header = ["model", "least cost", f"{100 * plan.level:g}% interval", "within 5%", "cost rate"]
    return Table(title, header, rows, (0, 1))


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


def _estimates_text(analysis: "Analysis") -> str:
    chosen = [analysis.fit.name] if analysis.fit and analysis.fit.name in analysis.intervals else []
    models = list(dict.fromkeys([*list(analysis.intervals)[:_MODELS_IN_TEXT], *chosen]))
    indent = max(map(len, models)) + 2
    rest = "; the report has the other models" * (len(models) < len(analysis.intervals))
    lines = [f"Estimates with {100 * analysis.level:g}% intervals{rest}"]
    for model in models:
        # No-break spaces keep each estimate on one line with its interval.
        each = (text.replace(" ", "\u00a0") for text in estimates(analysis, model))
        lines.append(_hanging(model, ", ".join(each), indent))
    return "\n".join(lines)


def describe_analysis(analysis: "Analysis") -> str:
    indent = max(map(len, analysis.conclusions)) + 2
    conclusions = (_hanging(topic, text, indent) for topic, text in analysis.conclusions.items())
    ranking, forecast = ranking_table(analysis), forecast_table(analysis, 5)
    plans = plans_table(analysis)
    worth_a_table = any(plan.period is not None for plan in analysis.plans.values())
    parts = [
        f"Conclusions for {printable(analysis.name)}",
        "\n".join(conclusions),
        ranking and ranking.text(),
        analysis.intervals and _estimates_text(analysis),
        "\n".join(map(paragraph, reading(analysis))),
        forecast and forecast.text(),
        plans and worth_a_table and plans.text(),
        "\n".join(paragraph(f"Not done: {step}. {why}") for step, why in analysis.skipped.items()),
    ]
    return "\n\n".join(part for part in parts if isinstance(part, str) and part)
