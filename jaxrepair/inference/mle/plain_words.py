"""A fit as text: its table, and what the numbers mean in plain words."""

import math

import numpy as np

from jaxrepair._display import Table, counted, number, paragraph, printable, sections
from jaxrepair.inference.mle.fit_record import FitRecord, Intervals
from jaxrepair.models.parameters import parameters_of
from jaxrepair.models.processes import Process
from jaxrepair.models.rules.rule import Rule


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
            scores += f"   {fit.degrees_of_freedom:.1f} effective parameters"
    if forms := _other_forms(fit.model):
        scores += "\n" + paragraph(f"In other forms: {forms}")
    reading = paragraph(" ".join(plain_reading(fit, intervals)))
    return sections(title, estimates, scores, reading)


def _other_forms(model: Process) -> str:
    parts = {"failure": model.baseline, "cm": model.after_repair}
    return ", ".join(
        f"{name}{'' if label == 'failure' else f'[{label}]'} {number(float(value))}"
        for label, part in [*parts.items(), *model.rules.items()]
        if part is not None
        for name, value in part.other_forms().items()
    )


def plain_reading(fit: FitRecord, intervals: Intervals) -> list[str]:
    """Sentences on wear, on each kind of action, and on covariates and frailty."""
    model, sentences = fit.model, []
    if fit.data.num_failures < fit.degrees_of_freedom:
        return ["There are too few failures to read anything from these values."]
    after_repair = model.after_repair
    for opening, baseline, name in (
        ("From new or after PM, " if after_repair else "", model.baseline, "shape"),
        ("After a repair, ", after_repair, "shape[cm]"),
    ):
        if baseline is None or not baseline.reading():
            continue
        text = f"{opening}{baseline.reading()}"
        lower, upper = intervals.get(name, (2, 2))
        if baseline.power_law() is not None and lower <= 1 <= upper:
            text += ", though its interval includes 1, so the risk may not depend on age at all"
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    sentences += _action_readings(fit)
    for name, effect in model.effects.items():
        subject = name if "=" in name else f"One unit more of {name}"
        sentences.append(f"{subject} multiplies the risk by {np.exp(effect):.4g}.")
    if model.frailty is not None:
        spread = model.frailty.frailty_variance**0.5
        sentences.append(
            f"The risk differs between systems with a standard deviation of {spread:.0%}."
        )
        if spread > 0 and (frailties := fit.frailties):
            ranked = sorted(frailties, key=frailties.__getitem__, reverse=True)[:3]
            worst = ", ".join(f"{system} ({frailties[system]:.2f} times)" for system in ranked)
            sentences.append(f"It is highest for {worst}.")
    return sentences


def _action_readings(fit: FitRecord) -> list[str]:
    model, data = fit.model, fit.data
    groups: list[tuple[Rule, bool, list[str]]] = []
    for label, preventive in zip(data.actions, data.preventive, strict=True):
        rule = model.rule_for(label, preventive=preventive)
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
        if preventive and model.pm_as_corrective:
            sentences.append(f"Each {subject} follows the same rule as a repair.")
        elif rule.reading():
            verb = "" if rule.params else ", by assumption,"
            sentences.append(f"Each {subject}{verb} {rule.reading()}.")
    power_law = model.baseline.power_law()
    if power_law is not None and any(each.field == "q" for each in fit.space.free):
        if power_law.shape > 1:
            sentences.append("Since the risk rises with age, the less age is left the better.")
        elif power_law.shape < 1:
            sentences.append("Since the risk falls with age, the more age is left the better.")
    return sentences
