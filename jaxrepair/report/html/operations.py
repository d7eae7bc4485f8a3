"""The sections of the report on downtime and on money."""

from jaxrepair._display import Result, Table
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


def _without_empty_counts(table: Table) -> Table:
    """Most logs have no odd orders, and columns of zeros would only distract."""
    odd = ("unknown", "zero", "unfinished", "credits")
    return table.only(*(x for x, cells in table.columns.items() if x not in odd or any(cells)))


def _availability(analysis: Findings) -> Section | None:
    if (found := analysis.availability) is None:
        return None
    section = Section("Availability", notes=_own(analysis, found))
    section.paragraphs += filter(None, [found.assumptions])
    if analysis.data.same_stop is not None:
        section.notes.append("A stop for several parts has all its downtime under the first one.")
    tables = map(_without_empty_counts, availability_result.tables_of(found))
    section.add(availability_result.facts_of(found), *tables)
    caption = "The share of the time that each system ran, and the share that is expected."
    if analysis.data.num_systems > 1:
        section.plot(caption, operation_plots.availability, found)
    caption = "How long stops last. A long tail means that a few stops cause much of the downtime."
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
    section.add(_without_empty_counts(orders_of(basis)))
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
