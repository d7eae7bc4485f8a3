"""The section of the report on spare parts."""

from jaxrepair.decisions.spares.spares_result import Spares, stock_table
from jaxrepair.report.findings import Findings
from jaxrepair.report.html.section import Section, own_warnings
from jaxrepair.report.plots import spares_plots


def spares_section(analysis: Findings, found: Spares) -> Section:
    told = {*analysis.warnings, *(analysis.average.warnings if analysis.average else ())}
    section = Section("Spares", [found.assumptions], [stock_table(found)])
    section.notes += [text for text in own_warnings(analysis, found) if text not in told]
    caption = "The probability that each stock lasts. The dots mark the stocks in the table."
    section.plot(caption, spares_plots.spares, found)
    return section
