"""The sections of the report on downtime and on money."""

from jaxrepair._display import Result
from jaxrepair.decisions.availability import availability_result
from jaxrepair.decisions.budgets import budget_result
from jaxrepair.decisions.budgets.cost_basis import orders_of
from jaxrepair.report.findings import Findings, analysed
from jaxrepair.report.html.section import Section, own_warnings
from jaxrepair.report.plots import operation_plots


def with_operations(sections: list[Section], analysis: Findings) -> list[Section]:
    """They go before the trend, which is where the reasons begin."""
    at = next((at for at, each in enumerate(sections) if each.title == "Trend"), len(sections))
    added = filter(None, [_availability(analysis), _costs(analysis)])
    return [*sections[:at], *added, *sections[at:]]


def _own(analysis: Findings, part: Result | None) -> list[str]:
    """Its warnings, but for those that it shares with the forecast and the models."""
    shared = {
        text for each in (analysis.forecast, analysis.average) if each for text in each.warnings
    }
    return [text for text in own_warnings(analysis, part) if text not in shared]


def _availability(analysis: Findings) -> Section | None:
    if (found := analysis.availability) is None:
        return None
    section = Section("Availability", notes=_own(analysis, found))
    section.paragraphs += filter(None, [found.assumptions])
    if found.long_run_reason:
        section.notes.append(f"In the long run: {found.long_run_reason}")
    section.add(availability_result.facts_of(found), *availability_result.tables_of(found))
    caption = "The share of the time that each system ran, and that it is expected to."
    if analysis.data.num_systems > 1:
        section.plot(caption, operation_plots.availability, found)
    caption = "How long stops last. A long tail to the right means that a few stops do the harm."
    section.plot(caption, operation_plots.durations, analysed(analysis))
    return section


def _costs(analysis: Findings) -> Section | None:
    budget, basis = analysis.budget, analysis.costs
    if basis is None:
        return None
    section = Section("Costs", notes=_own(analysis, budget))
    if budget is not None:
        section.paragraphs.append(budget.assumptions)
        section.add(budget_result.tables_of(budget)[0])
        section.plot("What all the coming orders may cost.", operation_plots.budget, budget)
    section.add(orders_of(basis))
    if analysis.mcf is not None and (spent := analysis.mcf.cost) is not None:
        caption = (
            "The cost so far, per system. A curve that bends upwards shows it rising with age."
        )
        limits = "".join(f" {text}" for text in _own(analysis, spent))
        section.plot(
            caption + limits,
            operation_plots.cumulative_cost,
            analysed(analysis),
            level=analysis.level,
        )
    return section
