"""The cautions that lead an analysis."""

from jaxrepair._display import counted
from jaxrepair.data.cautions import Caution
from jaxrepair.data.observation import ASSUMED
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT
from jaxrepair.report.findings import Findings, analysed, verdict_as_read
from jaxrepair.report.text.phrases import FEW, MANY, TOO_FEW, evidence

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
    return found


def caution_text(analysis: Findings) -> list[str]:
    found, before = cautions_of(analysis), verdict_as_read(analysis)
    of_the_data = len(analysed(analysis).cautions)
    sentences = [each.text for each in found[:of_the_data] if each.code != ASSUMED]
    if assumed := [each.text for each in found if each.code == ASSUMED]:
        sentences += ["What follows rests on a safer reading.", *assumed]
        if before in _AS_READ and analysis.wear and before != analysis.wear["verdict"]:
            sentences.append(f"Taken as it stands, the log would seem to show {_AS_READ[before]}.")
    elif before is not None:
        sentences.append("A safer reading of the log gives much the same findings.")
    return sentences + [each.text for each in found[of_the_data:]]
