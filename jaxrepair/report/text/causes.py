"""What the average of an analysis says of wear, repairs, PM and covariates, in plain words."""

import collections
from collections.abc import Callable

import numpy as np

from jaxrepair._display import counted, probability
from jaxrepair.data.spells import is_pm, mean_gap
from jaxrepair.inference.averaging.average_record import Member, pooled_draws
from jaxrepair.inference.averaging.average_result import SETTLED, Average
from jaxrepair.inference.averaging.candidates import Candidate, shows_pm
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT
from jaxrepair.report.findings import Findings, fit_step, kinds
from jaxrepair.report.text.phrases import TOO_FEW, duration, evidence, joined

# With this much weight on a constant rate, there may be no ageing for an action to undo.
NO_AGEING_SHOWN = 0.25
# A less likely account is not worth a mention.
_WORTH_NAMING = 0.1

_NONE, _PART, _ALL = "leaves the age as it was", "undoes part of the ageing", "makes a system new"
_OTHER_LAW = "changes how the risk depends on age"


def wear(analysis: Findings, average: Average) -> list[str]:
    data, chance = average.data, probability(average.wear_probability)
    if average.wear_verdict == "rising":
        return [f"There is wear-out: the risk of failure rises with age (probability {chance})."]
    if average.wear_verdict == "falling":
        return ["There is no wear-out: the risk of failure falls with age."]
    sentences = [f"The data do not settle whether there is wear-out; its probability is {chance}."]
    if average.wear_probability < 1 - SETTLED:
        sentences = [f"There is no sign of wear-out; its probability is {chance}."]
    each = " per system" if data.num_systems > 1 else ""
    rate = f"one failure every {duration(mean_gap(data), data.unit)}{each}"
    if _constant(analysis, average) > 0.5:
        return [*sentences, f"The likeliest account is a constant rate of {rate}."]
    return [*sentences, f"So far there was {rate}."]


def trend(analysis: Findings, average: Average | None) -> list[str]:
    """Only a trend that was found. It is in time, whereas wear is in the age that repairs leave."""
    test = analysis.trend
    if test is None or not test.p_value <= SIGNIFICANT:
        return []
    sentences = [f"{test.conclusion.removesuffix('.')} ({evidence(test)})."]
    opposite = "falling" if test.statistic > 0 else "rising"
    if average is not None and average.wear_verdict == opposite:
        sentences.append(
            "That is a drift over the record, whereas wear is what happens between repairs. No "
            "model here has both, so look for a change in use or in practice."
        )
    return sentences


def _constant(analysis: Findings, average: Average) -> float:
    return sum(x.weight for x in average.members if kinds(analysis)[x.fit.name].model == "hpp")


def _interval(analysis: Findings, named: list[tuple[Member, str]]) -> list[float]:
    """The median and the ends of one parameter, among these models."""
    tail = (1 - analysis.level) / 2
    return np.quantile(pooled_draws(named), [0.5, tail, 1 - tail]).tolist()


def _effect_of(
    analysis: Findings,
    average: Average,
    action: str,
    account_of: Callable[[Candidate], str],
    share_of: Callable[[Candidate], str],
) -> list[str]:
    """The accounts of what an action does, among the models that have an age."""
    accounts: dict[str, list[Member]] = collections.defaultdict(list)
    for each in average.drawn_from:
        if (kind := kinds(analysis)[each.fit.name]).model != "hpp":
            accounts[account_of(kind)].append(each)
    weights = {text: sum(each.weight for each in some) for text, some in accounts.items()}
    total = sum(weights.values())
    (first, chance), *others = sorted(
        ((x, w / total) for x, w in weights.items()), key=lambda x: -x[1]
    )
    if chance >= SETTLED:
        sentences = [f"{action} {first}."]
    else:
        sentences = [f"{action} most likely {first} (probability {probability(chance)})."]
    if first == _PART:
        kept = _interval(
            analysis, [(x, share_of(kinds(analysis)[x.fit.name])) for x in accounts[_PART]]
        )
        median, upper, lower = (1 - each for each in kept)
        share = (
            "next to none"
            if median < 0.005
            else "nearly all"
            if median > 0.995
            else f"about {median:.0%}"
        )
        sentences.append(
            f"{'It' if chance >= SETTLED else 'If so, it'} removes {share} of the age gained since "
            f"the previous repair or PM ({100 * analysis.level:g}% interval {lower:.0%} to "
            f"{upper:.0%})."
        )
    if rivals := [f"that it {x} ({probability(w)})" for x, w in others if w >= _WORTH_NAMING]:
        sentences.append(f"It is also possible {joined(rivals, 'or')}.")
    return sentences


def repairs(analysis: Findings, average: Average) -> list[str]:
    if _constant(analysis, average) >= NO_AGEING_SHOWN:
        return ["With no ageing shown, the data cannot say how much a repair helps."]
    models = {kinds(analysis)[name].model for name in average.weights}
    if all(kind.model != "renewal" for kind in kinds(analysis).values()):
        return [
            "These data cannot show what a repair does; it is taken to leave the age as it was."
        ]
    if average.wear_verdict == "falling":
        return [_clusters(analysis, average)]
    accounts = {"nhpp": _NONE, "renewal": _ALL, "decision": _OTHER_LAW}
    sentences = _effect_of(
        analysis, average, "A repair", lambda kind: accounts.get(kind.model, _PART), lambda _: "q"
    )
    if not models & {"kijima1", "kijima2", "mixed"}:
        slow = fit_step("kijima2") in analysis.skipped
        sentences.append(f"A partial repair {'was not' if slow else 'could not be'} estimated.")
    return sentences


def _clusters(analysis: Findings, average: Average) -> str:
    """Where the risk falls with age, whatever makes a system younger brings more failures."""
    poisson = ("hpp", "nhpp")
    weight = sum(x.weight for x in average.members if kinds(analysis)[x.fit.name].model in poisson)
    if weight > 1 - SETTLED:
        return "With no wear to undo, the data cannot say how much a repair helps."
    # A change in the rate looks like clustering too, and is no fault of the repairs.
    if analysis.trend and analysis.trend.p_value <= SIGNIFICANT:
        return (
            "Failures come in bursts, but the data cannot say whether the repairs cause that or "
            "something else changed."
        )
    return "Failures cluster after repairs, so look at the work and the parts."


def services(analysis: Findings, average: Average) -> list[str]:
    if not shows_pm(average.data):
        return []
    if _constant(analysis, average) >= NO_AGEING_SHOWN:
        return ["With no ageing shown, the data cannot say how much a PM helps."]
    if average.wear_verdict == "falling":
        return ["There is no wear for a PM to undo."]
    accounts = {None: _ALL, "minimal": _NONE}
    sentences = _effect_of(
        analysis,
        average,
        "A PM",
        lambda kind: accounts.get(kind.pm, _PART),
        lambda kind: "q" if kind.pm == "same" else "q[pm]",
    )
    if (done := int(is_pm(average.data).sum())) < TOO_FEW:
        sentences.append(f"This rests on only {counted(done, 'PM')}.")
    return sentences


def covariates(analysis: Findings, average: Average) -> list[str]:
    sentences = []
    for name in average.members[0].fit.space.structure.effects:
        found = _interval(analysis, [(each, f"effect[{name}]") for each in average.drawn_from])
        factor, lower, upper = np.exp(np.clip(found, -700, 700)).tolist()
        subject = name if "=" in name else f"one unit more of {name}"
        sentences.append(
            f"No effect of {name} is shown."
            if lower <= 1 <= upper
            else f"With {subject} the risk is {factor:.4g} times as high "
            f"({lower:.4g} to {upper:.4g})."
        )
    return sentences
