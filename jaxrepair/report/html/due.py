"""The section of the report that lists the next PMs."""

from jaxrepair.report.due import due_under_advice
from jaxrepair.report.findings import Findings, is_split
from jaxrepair.report.html.section import Section, own_warnings

_SYSTEMS_LISTED = 12


def due_section(analysis: Findings) -> Section | None:
    if (due := due_under_advice(analysis)) is None:
        return None
    from jaxrepair.decisions.policies.due_lists import soonest

    section = Section("Next PMs", notes=own_warnings(analysis, due))
    by_part = is_split(analysis)
    moves = not by_part and analysis.plan is not None and analysis.plan.timing == "age"
    section.paragraphs.append(
        "This lists when the next PMs fall under the plan, soonest first. A negative time means "
        "that the PM is overdue. "
        f"A failure before then {'moves' if moves else 'does not move'} it. The output of --json "
        "has every system."
    )
    section.add(soonest(due, _SYSTEMS_LISTED))
    return section
