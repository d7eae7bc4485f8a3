"""What an analysis means, in plain words that claim no more than the data show."""

import math

import numpy as np

from jaxrepair._display import counted, listing
from jaxrepair.data.spells import is_pm
from jaxrepair.inference.averaging.candidates import shows_pm
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT
from jaxrepair.inference.fits import Fit
from jaxrepair.report.findings import Findings, fit_step, kinds, tied
from jaxrepair.report.text.advice import forecast_advice, plan_advice
from jaxrepair.report.text.phrases import (
    PM_EFFECTS,
    REPAIRS,
    between,
    duration,
    evidence,
    joined,
    meaning,
    rounded,
)

# With 10 failures a shape's interval spans a factor of three, and with 30 nearly two.
_TOO_FEW, _FEW = 10, 30
# From this many failures, a test finds departures that are too small to matter.
_MANY = 2000
# A gain in log-likelihood of one standard error: enough for a rival's estimate to be worth naming.
_NOTABLE_GAIN = 0.5
_AGES = dict.fromkeys(["kijima1", "mixed"], "the age gained since the previous one") | {
    "kijima2": "the whole age"
}


def conclude(analysis: Findings) -> dict[str, str]:
    fit = analysis.fit
    topics = {"Caution": _caution(analysis)}
    if fit is not None:
        topics |= {
            "Plan": plan_advice(analysis, _ageing(analysis, fit)),
            "Wear": _wear(analysis, fit),
            "Repairs": _repairs(analysis, fit),
            "PM": _pm(analysis, fit),
            "Covariates": _covariates(analysis, fit),
        }
    topics |= {"Fleet": _fleet(analysis), "Forecast": forecast_advice(analysis)}
    topics["Model"] = _model(analysis)
    return {topic: " ".join(sentences) for topic, sentences in topics.items() if sentences}


def _ageing(analysis: Findings, fit: Fit, shape: str = "shape") -> int:
    """1 if the risk is shown to rise with age, -1 if to fall, and otherwise 0."""
    lower, upper = analysis.intervals.get(fit.name, {}).get(shape, (0.0, math.inf))
    return int(lower > 1) - int(upper < 1)


def _estimate(analysis: Findings, fit: Fit, name: str) -> str:
    ends = analysis.intervals.get(fit.name, {}).get(name)
    interval = f", {100 * analysis.level:g}% interval {between(*ends)}" if ends else ""
    return f"{name} {rounded(fit.params[name])}{interval}"


def _caution(analysis: Findings) -> list[str]:
    failures, check, sentences = analysis.data.num_failures, analysis.goodness, []
    if failures < _TOO_FEW:
        sentences.append(
            f"With only {counted(failures, 'failure')}, the data are too few for firm conclusions. "
            "Add like systems or a longer record before acting on what follows."
        )
    elif failures < _FEW:
        sentences.append(f"With {failures} failures, only strong effects can show.")
    if check is not None and check.p_value <= SIGNIFICANT:
        sentences.append(
            f"The chosen model fails the check of fit ({evidence(check)}), so take its figures "
            "as rough and its intervals as too narrow."
        )
        if failures > _MANY:
            sentences.append("With so many failures even a slight misfit shows; see the plots.")
    return sentences


def _wear(analysis: Findings, fit: Fit) -> list[str]:
    data, kind, sign = analysis.data, kinds(analysis)[fit.name], _ageing(analysis, fit)
    clock = "age"
    if kind.model == "renewal":
        clock = f"the time since the last {'repair or PM' if shows_pm(data) else 'repair'}"
    elif kind.model == "decision":
        clock = "age, from new or after PM"
    if kind.model == "hpp":
        mean_gap = duration(float(data.gap @ data.observed) / data.num_failures, data.unit)
        each = " per system" if data.num_systems > 1 else ""
        sentences = [
            "There is no clear sign of wear-out: a constant rate of one failure every "
            f"{mean_gap}{each} is the simplest account of the data."
        ]
        shaped = [
            x for x in analysis.comparison or () if "shape" in analysis.intervals.get(x.name, ())
        ]
        if not shaped:
            return [
                "The data cannot show whether the risk changes with age.",
                f"So far there was one failure in {mean_gap} of running.",
            ]
        rival, other = shaped[0], _ageing(analysis, shaped[0])
        verb = {1: "does find a rising risk", -1: "finds a falling risk", 0: "leaves it open"}
        sentences.append(
            f"The best model with ageing, {rival.name}, {verb[other]} "
            f"({_estimate(analysis, rival, 'shape')}; above 1 is wear-out)."
        )
    else:
        opening = {
            1: f"There is wear-out: the risk of failure rises with {clock}",
            -1: f"There is no wear-out: the risk of failure falls with {clock}",
            0: f"The data do not settle whether the risk of failure changes with {clock}",
        }
        doubters = [x.name for x in tied(analysis) if _ageing(analysis, x) != sign]
        if doubters:
            opening[1] = f"There are signs of wear-out, a risk that rises with {clock}"
            opening[-1] = f"There are signs that the risk of failure falls with {clock}"
        sentences = [f"{opening[sign]} ({_estimate(analysis, fit, 'shape')})."]
        if sign and doubters:
            sentences.append(f"That is not firm, as it does not show under {joined(doubters)}.")
    if (trend := analysis.trend) is not None:
        found = trend.conclusion[0].lower() + trend.conclusion[1:-1]
        sentences.append(f"By the trend test, {found} ({evidence(trend)}).")
    return sentences


def _share_removed(analysis: Findings, fit: Fit, name: str) -> str:
    ends = analysis.intervals.get(fit.name, {}).get(name)
    interval = (
        ends and f" ({100 * analysis.level:g}% interval {1 - ends[1]:.0%} to {1 - ends[0]:.0%})"
    )
    percent = round(100 * (1 - fit.params[name]))
    share = {0: "next to none", 100: "nearly all"}.get(percent, f"about {percent}%")
    return f"{share}{interval or ''}"


def _repairs(analysis: Findings, fit: Fit) -> list[str]:
    model = kinds(analysis)[fit.name].model
    tried = {kind.model for kind in kinds(analysis).values()}
    if model == "hpp":
        return ["With no ageing shown, the data cannot say how much a repair helps."]
    if "renewal" not in tried:
        return [
            "These data cannot show what a repair does; it is taken to leave the age as it was."
        ]
    if model == "decision":
        sentences = [
            "After a repair the risk follows another law than from new or after PM "
            f"({_estimate(analysis, fit, 'shape[cm]')}), so repairs are not merely minimal."
        ]
    elif model in ("nhpp", "renewal"):
        like = "as it was just before the failure" if model == "nhpp" else "as good as new"
        sentences = [f"The simplest account is that a repair leaves a system {like}."]
    else:
        sentences = [f"A repair removes {_share_removed(analysis, fit, 'q')} of {_AGES[model]}."]
    rivals = {kinds(analysis)[x.name].model for x in tied(analysis)} - {model}
    if others := [each for each in ("nhpp", "renewal", "decision") if each in rivals]:
        accounts = joined((REPAIRS[each] for each in others), "or that")
        sentences.append(f"The data cannot settle this: it fits about as well that {accounts}.")
    elif model in ("nhpp", "renewal"):
        sentences += _partial_repair(analysis, fit)
    elif rivals:
        sentences.append("Models that count the removed age otherwise fit about as well.")
    if _ageing(analysis, fit) < 0 and model not in ("nhpp", "decision"):
        sentences.append(
            "As the risk is highest when the age is low, failures cluster after repairs: look at "
            "the quality of the work and the parts."
        )
    return sentences


def _partial_repair(analysis: Findings, fit: Fit) -> list[str]:
    """How far from the chosen extreme, minimal or perfect, the data let a repair be."""
    for rival in analysis.comparison or ():
        kind, ends = kinds(analysis)[rival.name], analysis.intervals.get(rival.name, {}).get("q")
        if ends is None or kind.frailty != kinds(analysis)[fit.name].frailty:
            continue
        if rival in tied(analysis) and rival.loglik > fit.loglik + _NOTABLE_GAIN:
            share = f"{1 - rival.params['q']:.0%} of {_AGES[kind.model]}"
            return [f"One that removes {share} fits about as well."]
        share = f"{1 - ends[1]:.0%} to {1 - ends[0]:.0%} of {_AGES[kind.model]}"
        return [f"Under {rival.name} the data allow it to remove anything from {share}."]
    return ["No partial repair could be estimated to compare that with."]


def _pm(analysis: Findings, fit: Fit) -> list[str]:
    kind = kinds(analysis)[fit.name]
    if not shows_pm(analysis.data):
        return []
    if kind.model == "hpp":
        return ["With no ageing shown, the data cannot say how much a PM helps."]
    sentences = [f"The simplest account is that {PM_EFFECTS[kind.pm]}."]
    if kind.pm == "kijima2":
        sentences = [f"A PM removes {_share_removed(analysis, fit, 'q[pm]')} of the age."]
    rivals = {kinds(analysis)[x.name].pm: x for x in reversed(tied(analysis))}
    if "kijima2" in rivals and kind.pm != "kijima2":
        share = _share_removed(analysis, rivals.pop("kijima2"), "q[pm]")
        sentences.append(f"Left free, the share of the age that it removes is {share}.")
    if others := [PM_EFFECTS[pm] for pm in rivals if pm != kind.pm]:
        accounts = joined(others, "or that")
        sentences.append(f"The data cannot settle this: it fits about as well that {accounts}.")
    if (done := int(is_pm(analysis.data).sum())) < _TOO_FEW:
        sentences.append(f"This rests on only {counted(done, 'PM')}.")
    return sentences


def _covariates(analysis: Findings, fit: Fit) -> list[str]:
    sentences = []
    for name, effect in fit.model.structure().effects.items():
        ends = analysis.intervals.get(fit.name, {}).get(f"effect[{name}]", (-math.inf, math.inf))
        factor, lower, upper = np.exp(np.clip([effect, *ends], -700, 700)).tolist()
        subject = name if "=" in name else f"one unit more of {name}"
        sentences.append(
            f"No effect of {name} is shown."
            if lower <= 1 <= upper
            else f"With {subject} the risk is {factor:.4g} times as high "
            f"({lower:.4g} to {upper:.4g})."
        )
    return sentences


def _fleet(analysis: Findings) -> list[str]:
    fleet, fit = analysis.heterogeneity, analysis.fit
    if fleet is None:
        return []
    tests = fleet.simulated_tests
    test = tests.get("rates", tests["shapes"])
    if math.isnan(test.p_value):
        return ["The data cannot show whether the systems differ."]
    if not fleet.differ:
        few = analysis.data.num_failures < min(_TOO_FEW * analysis.data.num_systems, _MANY)
        caveat = (
            ", though with so few failures each, modest differences would go unseen" if few else ""
        )
        return [f"The systems were not found to differ ({evidence(test)}){caveat}."]
    how = "how often they fail" if "rates" in tests else "how they age"
    sentences = [f"There is evidence that the systems differ in {how} ({evidence(test)})."]
    # Among many like systems some look bad by chance, so the level is shared out among them.
    systems = fleet.systems(level=1 - SIGNIFICANT / analysis.data.num_systems)
    worst = systems[systems["ratio_lower"] > 1].sort_values("ratio_lower", ascending=False)
    if len(worst):
        sentences.append(f"Failing clearly more than the rest: {listing(worst.index, 5)}.")
    if fit is not None and kinds(analysis)[fit.name].frailty:
        sentences.append("The forecast gives each system its own level of risk.")
        if analysis.plans:
            sentences.append("The plan is for an average one.")
    elif fit is not None:
        also = " and ignores the covariates" if analysis.data.covariates else ""
        sentences.append(
            f"That test takes repairs to be minimal{also}. The chosen model gives no system a "
            "risk of its own, so check its forecast for any that stands out."
        )
    return sentences


def _model(analysis: Findings) -> list[str]:
    fit, ranking = analysis.fit, analysis.comparison
    if fit is None or ranking is None:
        return ["No model could be fitted to these data."]
    supposed = meaning(kinds(analysis)[fit.name], analysis.data)
    sentences = [f"These conclusions use {fit.name}, in which {supposed}."]
    if others := [each.name for each in ranking.tied if each is not fit]:
        sentences.append(
            f"The data cannot tell it from {joined(others)}; "
            + (
                "it fits best and none is simpler."
                if fit is ranking.best
                else "the simplest was taken."
            )
        )
    elif (ranked := sum(each.has_maximum for each in ranking)) > 1:
        sentences.append(f"It fits best of {ranked} models.")
    if unranked := [each.name for each in ranking if not each.has_maximum]:
        sentences.append(
            f"No estimates exist for {joined(unranked)}, as happens with tied or very regular "
            "times, so a better model may have been missed."
        )
    if unfitted := [name for name in kinds(analysis) if fit_step(name) in analysis.skipped]:
        sentences.append(f"It was not compared with {joined(unfitted)}; the reason is below.")
    if (check := analysis.goodness) is None:
        sentences.append("Its fit was not checked.")
    elif check.p_value <= SIGNIFICANT:
        sentences.append(check.conclusion)
    else:
        weak = ", but has little to go on" if analysis.data.num_failures < _FEW else ""
        sentences.append(f"The check of fit finds nothing against it ({evidence(check)}){weak}.")
    return sentences
