"""The cautions that lead an analysis."""

from jaxrepair._display import counted
from jaxrepair.data.cautions import Caution, named
from jaxrepair.data.observation import ASSUMED
from jaxrepair.data.observation.questions import NO_ENDS, SILENT_END, SILENT_START
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT
from jaxrepair.report.findings import Findings, analysed, parts_in, safer_is_alike, verdict_as_read
from jaxrepair.report.text.phrases import FEW, MANY, TOO_FEW, evidence, joined

_AS_READ = {"rising": "wear-out", "falling": "a falling risk"}


def cautions_of(analysis: Findings) -> list[Caution]:
    """Those of the data and what was assumed for them, then those of the findings."""
    data, check = analysed(analysis), analysis.goodness
    found, failures = list(data.cautions), data.num_failures
    if failures < TOO_FEW:
        text = (
            f"With only {counted(failures, 'failure')}, the data are too few for firm conclusions. "
            "Add like systems or a longer record before acting on what follows."
        )
        found.append(Caution("few-failures", text))
    elif failures < FEW:
        found.append(
            Caution("few-failures", f"With {failures} failures, only strong effects can show.")
        )
    if check is not None and check.p_value <= SIGNIFICANT:
        text = (
            f"A leading model fails the check of fit ({evidence(check)}), so take the figures as "
            "rough and their intervals as too narrow."
        )
        slight = " With so many failures even a slight misfit shows; see the plots."
        found.append(Caution("misfit", text + slight if failures > MANY else text))
    if (parts := parts_in(analysis)) is not None and parts.misfits:
        text = (
            f"The model of {joined(parts.misfits)} fails the check of fit, so take its figures as "
            "rough and their intervals as too narrow."
        )
        found.append(Caution("misfit", text))
    return found


def caution_paragraphs(analysis: Findings) -> list[str]:
    """The windows first, with what was done about them."""
    found, before = cautions_of(analysis), verdict_as_read(analysis)
    windows = [each for each in found if each.code in (NO_ENDS, SILENT_START, SILENT_END)]
    paragraphs = [
        f"The log does not say when observation of {named(each.systems)} ended (--end), but a "
        "safer reading of it finds much the same."
        if each.code == NO_ENDS and safer_is_alike(analysis)
        else each.text
        for each in windows
    ]
    if assumed := [each.text for each in found if each.code == ASSUMED]:
        if before in _AS_READ and analysis.wear and before != analysis.wear["verdict"]:
            assumed.append(f"Taken as it stands, the log would seem to show {_AS_READ[before]}.")
        paragraphs.append(" ".join(["What follows rests on a safer reading.", *assumed]))
    return paragraphs + [x.text for x in found if x not in windows and x.code != ASSUMED]
