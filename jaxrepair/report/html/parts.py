"""The section of the report on a machine's parts."""

from jaxrepair._display import Table
from jaxrepair.decisions.plans.grouped.group_result import GroupPlan
from jaxrepair.models.modes.naming import FEWEST_FAILURES
from jaxrepair.report import plots
from jaxrepair.report.findings import Findings, Parts
from jaxrepair.report.html.section import Section, own_warnings
from jaxrepair.report.text.parts import parts_table
from jaxrepair.report.text.phrases import evidence, meaning, rounded


def parts_section(analysis: Findings, parts: Parts) -> Section:
    section = Section("Parts", tables=[parts_table(analysis, parts)])
    section.plot("Which parts fail most.", plots.pareto, analysis.data)
    if any(label and count >= FEWEST_FAILURES for label, count in parts.counts.items()):
        caption = (
            "Failures so far, by part. A curve that bends upwards shows them coming more often."
        )
        section.plot(
            caption, plots.mcf_by_mode, parts.average.data if parts.average else analysis.data
        )
    if not (parts.split and parts.average):
        return section
    section.notes += own_warnings(analysis, parts.average)
    rows = []
    for mode, average in parts.average.modes.items():
        best, check = average.members[0], parts.checks.get(mode)
        values = "; ".join(
            f"{x} {rounded(y)}" for x, y in zip(best.fit.free, best.medians, strict=True)
        )
        supposes = meaning(parts.kinds[mode][best.fit.name], average.data)
        checked = "-" if check is None else evidence(check)
        rows.append(
            [mode, f"{best.weight:.2f}", supposes.replace("a system", "it"), values, checked]
        )
    header = ["part", "weight", "supposes", "medians", "check of fit"]
    section.add(Table.of_rows(header, rows, title="Each part's likeliest model", words=header[2:4]))
    if parts.plan is not None:
        _add_costs(section, parts.plan)
        if parts.plan.period:
            section.plot("When each part is renewed.", plots.calendar, parts.plan)
    return section


def _add_costs(section: Section, plan: GroupPlan) -> None:
    rows = [
        [x, rounded(plan.cost_pm[x], 4), rounded(plan.cost_failure[x], 4)] for x in plan.multiples
    ]
    setup = f"A stop costs {rounded(plan.cost_setup, 4)} to set up"
    if all(row[1:] == rows[0][1:] for row in rows):
        each = f"each part {rows[0][1]} to renew and {rows[0][2]} when it fails"
        section.paragraphs.append(f"{setup}, and {each}.")
    else:
        title = f"The costs used. {setup}"
        section.add(Table.of_rows(["part", "renewal", "failure"], rows, title=title))
