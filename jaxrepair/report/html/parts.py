"""The section of the report on a machine's parts."""

from jaxrepair._display import Table, probability
from jaxrepair.decisions.plans.grouped.group_result import GroupPlan
from jaxrepair.models.modes.naming import FEWEST_FAILURES
from jaxrepair.report import plots
from jaxrepair.report.findings import Findings, Parts
from jaxrepair.report.html.section import Section, own_warnings
from jaxrepair.report.text.parts import parts_table
from jaxrepair.report.text.phrases import PARAMETERS, evidence, meaning, rounded


def parts_section(analysis: Findings, parts: Parts) -> Section:
    section = Section("Parts", tables=[parts_table(analysis, parts)])
    if parts.plan is not None and parts.plan.period:
        section.plot("When each part is renewed.", plots.calendar, parts.plan, leads=True)
    section.plot("Which parts fail most.", plots.pareto, analysis.data, leads=parts.split)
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
            [mode, probability(best.weight), supposes.replace("a system", "it"), values, checked]
        )
    header = ["part", "probability", "the model supposes that", "estimates", "check of fit"]
    note = f"{PARAMETERS} A small p-value would show that the model misses something."
    title = "Each part's likeliest model"
    section.add(Table.of_rows(header, rows, title=title, note=note, words=header[2:4]))
    if parts.plan is not None:
        _add_costs(section, parts.plan)
    return section


def _add_costs(section: Section, plan: GroupPlan) -> None:
    rows = [
        [x, rounded(plan.cost_pm[x], 4), rounded(plan.cost_failure[x], 4)] for x in plan.multiples
    ]
    setup = "No cost is counted for the stop itself; --cost-setup gives it one."
    if plan.cost_setup:
        setup = f"Each planned stop also costs {rounded(plan.cost_setup, 4)} to set up."
    if all(row[1:] == rows[0][1:] for row in rows):
        each = f"Each part costs {rows[0][1]} to renew and {rows[0][2]} when it fails."
        section.paragraphs.append(f"{each} {setup}")
    else:
        title = "The costs that the plan uses"
        section.add(Table.of_rows(["part", "renewal", "failure"], rows, title=title, note=setup))
