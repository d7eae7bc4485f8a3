"""What a comparison of groups of assets means."""

from jaxrepair._display import printable
from jaxrepair.inference.groups.group_result import GroupComparison
from jaxrepair.report.text.phrases import duration, evidence


def group_verdict(found: GroupComparison | None) -> list[str]:
    if found is None:
        return []
    if found.test is None:
        return ["Too few of the groups could be fitted to compare them."]
    verdict, _, caveats = found.test.conclusion.partition(". ")
    sentences = [f"{verdict.rstrip('.')} ({evidence(found.test)}).", caveats]
    mtbf = found.to_frame()["mtbf"].dropna().sort_values(kind="stable")
    if found.differ and len(mtbf) > 1:
        unit = found.pooled.data.unit
        worst, best = (
            f"every {duration(mtbf.iloc[at], unit)} in {printable(mtbf.index[at])}"
            for at in (0, -1)
        )
        sentences.append(f"So far a system has failed {worst}, and {best}.")
    if found.differ:
        sentences.append(
            "The other conclusions take no account of the groups; --where gives a report on one."
        )
    return list(filter(None, sentences))
