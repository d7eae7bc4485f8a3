"""A fit as text: its table, and what the numbers mean in plain words."""

import math
from collections.abc import Iterator

import numpy as np

from jaxrepair._display import Table, counted, number, paragraph, printable, sections
from jaxrepair.inference.mle.by_mode import fits_by_mode
from jaxrepair.inference.mle.fit_record import FitRecord, Intervals
from jaxrepair.models.modes.events import PLANNED, RETIRED
from jaxrepair.models.modes.process import Modes, are_independent
from jaxrepair.models.parameters import parameters_of
from jaxrepair.models.rules.rule import Rule
from jaxrepair.models.structure import Structure


def estimates_table(fit: FitRecord, intervals: Intervals) -> Table:
    errors = fit.se
    rows = (
        (name, value, errors[name], *intervals.get(name, (math.nan, math.nan)))
        for name, value in fit.params.items()
    )
    return Table.of_rows(["parameter", "estimate", "se", "lower", "upper"], rows, index=True)


def describe_fit(fit: FitRecord, intervals: Intervals, level: float) -> str:
    data = fit.data
    title = (
        f"{printable(fit.name)} fitted to {counted(data.num_failures, 'failure')} of "
        f"{counted(data.num_systems, 'system')}: {fit.status}"
    )
    if not fit.has_maximum:
        return f"{title}\n\nThere are no estimates; see the warnings."
    estimates = estimates_table(fit, intervals)
    shown = {
        key: [
            cell if name in fit.free else blank
            for name, cell in zip(fit.params, estimates.columns[key], strict=True)
        ]
        for key, blank in (("se", "fixed"), ("lower", ""), ("upper", ""))
    }
    estimates = estimates.styled(columns={**estimates.columns, **shown}, level=level)
    if fit.space.is_large:
        numbers = {
            each.name for each in parameters_of(fit.model) if not (each.position or each.path)
        }
        rows = [row for row, name in enumerate(fit.params) if name in numbers]
        more = f"and {counted(len(estimates) - len(rows), 'weight')}, which to_frame() lists"
        estimates = estimates.take(rows).styled(note=more if len(rows) < len(estimates) else "")
    scores = f"log-likelihood {fit.loglik:.3f}"
    if not math.isnan(fit.aic):
        scores += f"   AIC {fit.aic:.2f}   AICc {fit.aicc:.2f}   BIC {fit.bic:.2f}"
        if fit.space.is_penalised:
            scores += f"   {fit.effective_parameters:.1f} effective parameters"
    if forms := _other_forms(fit.model.structure()):
        scores += "\n" + paragraph(f"In other forms: {forms}")
    reading = paragraph(" ".join(plain_reading(fit, intervals)))
    return sections(title, estimates, scores, reading, *_readings_by_mode(fit, intervals))


def _readings_by_mode(fit: FitRecord, intervals: Intervals) -> Iterator[str]:
    if isinstance(fit.model, Modes):
        reach = "every mode" if fit.model.acts_on == "all" else "the modes that have a rule for it"
        own = fit.model.acts_on == "own" and are_independent(fit.model)
        yield f"A repair is taken to act on {'its own mode alone' if own else reach}."
    for mode, each in fits_by_mode(fit).items():
        names = zip(each.free, np.array(fit.free)[fit.space.parts[mode].places], strict=True)
        ends = {inner: intervals[outer] for inner, outer in names if outer in intervals}
        events = counted(
            each.data.num_failures, "stop" if mode in (PLANNED, RETIRED) else "failure"
        )
        yield paragraph(" ".join([f"{mode} ({events}):", *plain_reading(each, ends)]))


def _other_forms(structure: Structure) -> str:
    parts = {"failure": structure.baselines.get(""), "cm": structure.baselines.get("[cm]")}
    return ", ".join(
        f"{name}{'' if label == 'failure' else f'[{label}]'} {number(float(value))}"
        for label, part in [*parts.items(), *structure.rules.items()]
        if part is not None
        for name, value in part.other_forms().items()
    )


def plain_reading(fit: FitRecord, intervals: Intervals) -> list[str]:
    """Sentences on wear, on each kind of action, and on covariates and frailty."""
    structure, sentences = fit.model.structure(), []
    if fit.data.num_failures < fit.effective_parameters:
        return ["There are too few failures to read anything from these values."]
    openings = {"": "From new or after PM, ", "[cm]": "After a repair, "}
    for suffix, baseline in structure.baselines.items():
        if not baseline.reading():
            continue
        text = f"{openings[suffix] if structure.switches else ''}{baseline.reading()}"
        lower, upper = intervals.get(f"shape{suffix}", (2, 2))
        if baseline.power_law() is not None and lower <= 1 <= upper:
            text += ", though its interval includes 1, so the risk may not depend on age at all"
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    sentences += _action_readings(fit, structure)
    for name, effect in structure.effects.items():
        subject = name if "=" in name else f"One unit more of {name}"
        sentences.append(f"{subject} multiplies the risk by {np.exp(effect):.4g}.")
    if structure.frailty_variance is not None:
        spread = np.sqrt(structure.frailty_variance)
        sentences.append(
            f"The risk differs between systems with a standard deviation of {spread:.0%}."
        )
        if spread > 0 and (frailties := fit.frailties):
            ranked = sorted(frailties, key=frailties.__getitem__, reverse=True)[:3]
            worst = ", ".join(f"{system} ({frailties[system]:.2f} times)" for system in ranked)
            sentences.append(f"It is highest for {worst}.")
    return sentences


def _action_readings(fit: FitRecord, structure: Structure) -> list[str]:
    data = fit.data
    groups: list[tuple[Rule, bool, list[str]]] = []
    for label, preventive in zip(data.actions, data.preventive, strict=True):
        if (rule := structure.rule(label, preventive)) is None:
            continue
        known = [g for g in groups if g[1] == preventive and repr(g[0]) == repr(rule)]
        if known:
            known[0][2].append(label)
        else:
            groups.append((rule, preventive, [label]))

    sentences = []
    for rule, preventive, labels in sorted(groups, key=lambda group: group[1]):
        subject = "PM" if preventive else "repair"
        if sum(group[1] == preventive for group in groups) > 1:
            subject += f" labelled {' or '.join(labels)}"
        if preventive and structure.pm_as_corrective:
            sentences.append(f"Each {subject} follows the same rule as a repair.")
        elif rule.reading():
            verb = "" if rule.params else ", by assumption,"
            sentences.append(f"Each {subject}{verb} {rule.reading()}.")
    power_law = structure.power_law
    if power_law is not None and any(each.field == "q" for each in fit.space.free):
        if power_law.shape > 1:
            sentences.append("Since the risk rises with age, the less age is left the better.")
        elif power_law.shape < 1:
            sentences.append("Since the risk falls with age, the more age is left the better.")
    return sentences
