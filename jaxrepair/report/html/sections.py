"""What the report shows below its conclusions."""

import dataclasses

import numpy as np
from matplotlib.axes import Axes

from jaxrepair._display import Table, number
from jaxrepair.data.histories import NO_ACTION
from jaxrepair.data.spells import is_pm
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.decisions.sensitivity import elasticities
from jaxrepair.inference.averaging.candidates import shows_pm
from jaxrepair.inference.fits import Fit
from jaxrepair.report import effort, plots
from jaxrepair.report.findings import Findings, analysed, has_operations, is_split, kinds, parts_in
from jaxrepair.report.html.section import Section, own_warnings
from jaxrepair.report.text import tables
from jaxrepair.report.text.conclusions import fleet_verdict
from jaxrepair.report.text.parts import forecast_by_part
from jaxrepair.report.text.phrases import PARAMETERS, between, evidence, meaning, rounded

_SYSTEMS_LISTED = 12
_POINTS_OF_A_PROFILE = range(11, 82)


def sections(analysis: Findings) -> list[Section]:
    """First what to do, then why. Where parts have their own models, no pooled one is shown."""
    first = [_parts, _due, _data] if is_split(analysis) else [_data, _parts, _plan, _due]
    makers = (*first, _forecast, _spares, _trend, _models, _backtest, _check, _fleet, _groups)
    found = [section for make in makers if (section := make(analysis)) is not None]
    if has_operations(analysis.data):
        from jaxrepair.report.html.operations import with_operations

        return with_operations(found, analysis)
    return found


def headline(analysis: Findings) -> str:
    """How much was read, without the notes."""
    return " ".join(dataclasses.replace(analysis.data, notes=()).summary().splitlines())


def _parts(analysis: Findings) -> Section | None:
    if (parts := parts_in(analysis)) is None:
        return None
    from jaxrepair.report.html.parts import parts_section

    return parts_section(analysis, parts)


def _spares(analysis: Findings) -> Section | None:
    if analysis.spares is None:
        return None
    from jaxrepair.report.html.spares import spares_section

    return spares_section(analysis, analysis.spares)


def _groups(analysis: Findings) -> Section | None:
    if (found := analysis.groups) is None:
        return None
    from jaxrepair.inference.groups.group_result import estimates_by_group, last_differences
    from jaxrepair.report.text.groups import group_verdict

    section = Section("Groups of assets", [" ".join(group_verdict(found))])
    section.add(estimates_by_group(found), last_differences(found))
    section.notes += own_warnings(analysis, found)
    section.plot("Failures so far per system, in each group.", plots.groups, found)
    if len(found.difference):
        caption = f"Each group against {found.reference}. A band clear of zero shows a difference."
        section.plot(caption, plots.groups, found, difference=True)
    return section


def _data(analysis: Findings) -> Section:
    data = analysed(analysis)
    section = Section("What was read and assumed", notes=list(data.notes))
    section.paragraphs.append(headline(analysis))
    if not data.unit:
        section.paragraphs.append("Times are in the file's own unit; --unit gives it a name.")
    logged = analysis.data
    action, failed = np.asarray(logged.action), np.asarray(logged.failed)
    at_failure, planned = (
        np.bincount(action[chosen & (action != NO_ACTION)], minlength=len(logged.actions))
        for chosen in (failed, ~failed)
    )
    if len(logged.actions) > 1:
        rows = [
            [label, "preventive" if pm else "corrective", f"{after:,}", f"{alone:,}"]
            for label, pm, after, alone in zip(
                logged.actions, logged.preventive, at_failure, planned, strict=True
            )
        ]
        header = ["action", "taken as", "at a failure", "at a planned stop"]
        section.add(Table.of_rows(header, rows, title="The actions in the log", words=["taken as"]))
    section.plot("The events on each system's own clock.", plots.timeline, analysis.data, most=20)
    limits = "".join(f" {text}" for text in own_warnings(analysis, analysis.mcf))
    fits = [] if analysis.fit is None or is_split(analysis) else [analysis.fit]
    section.plot(
        "Failures so far, per system. A curve that bends upwards shows failures coming more often."
        + (" The model's curve should stay near it." if fits else "")
        + limits,
        plots.mcf,
        data,
        *fits,
        level=analysis.level,
    )
    return section


def _plan(analysis: Findings) -> Section | None:
    plan = analysis.plan
    if plan is None:
        return None
    section = Section("Maintenance plan")
    section.paragraphs.append(
        "The cost rate counts PMs and failures per unit of running time, for one system. The first "
        "row is the plan. The others show what each leading model would advise, were it known to "
        "be right."
    )
    section.add(tables.plans_table(analysis))
    section.plot(
        "The expected cost of each PM period, over all the models. "
        + (
            "The shaded band is the interval of the best period."
            if plan.period
            else "None beats running to failure."
        ),
        plots.cost_curve,
        plan,
        leads=plan.period is not None,
    )
    shown = next((x for x in analysis.plans.values() if x.period and not x.horizon), None)
    if plan.period and shown and analysis.comparison:
        fit = analysis.comparison[shown.name]
        caption = f"What the best period depends on most, under {shown.name}."
        section.plot(caption, _sensitivities, fit, shown, analysis.seed)
    return section


def _due(analysis: Findings) -> Section | None:
    if analysis.data.num_systems == 1:
        return None
    from jaxrepair.report.html.due import due_section

    return due_section(analysis)


def _sensitivities(fit: Fit, plan: Plan, seed: int, *, ax: Axes) -> None:
    costs = {"cost_pm": plan.cost_pm, "cost_failure": plan.cost_failure}
    plots.sensitivities(elasticities(fit, **costs, seed=seed), ax=ax)


def _forecast(analysis: Findings) -> Section | None:
    if analysis.forecast is None:
        return None
    section = Section("Forecast", [analysis.forecast.assumptions])
    section.add(tables.forecast_table(analysis, _SYSTEMS_LISTED))
    caption = "When the next failures are likely to come."
    section.plot(caption, plots.forecast, analysis.forecast, leads=not is_split(analysis))
    fit = analysis.fit
    if is_split(analysis):
        section.add(forecast_by_part(analysis))
    elif fit is not None and kinds(analysis)[fit.name].model != "hpp":
        section.plot(f"The risk of failure so far, under {fit.name}.", plots.intensity, fit)
    return section


def _trend(analysis: Findings) -> Section:
    section, test, data = Section("Trend"), analysis.trend, analysed(analysis)
    if test is not None:
        section.paragraphs.append(
            f"{test.name}: statistic {number(test.statistic, 3)}, {evidence(test)}. "
            f"{test.conclusion}"
        )

    if data.count is None:
        section.plot(
            "Total time on test. Above the diagonal, failures come more often with the time "
            f"since new{' or PM' if is_pm(data).any() else ''}.",
            plots.total_time_on_test,
            data,
        )
    section.plot("Duane plot. A rising line shows reliability growing.", plots.duane, data)
    return section


def _models(analysis: Findings) -> Section | None:
    ranking, fit, data = analysis.comparison, analysis.fit, analysed(analysis)
    if ranking is None or is_split(analysis):
        return None
    section = Section("Models", tables.reading(analysis))
    rows = [
        [
            each.name,
            meaning(kinds(analysis)[each.name], data),
            "; ".join(tables.estimates(analysis, each.name)) if each.has_maximum else "none",
        ]
        for each in ranking
    ]
    title = f"Estimates with {100 * analysis.level:g}% intervals"
    header = ["model", "supposes", "estimates"]
    estimates = Table.of_rows(header, rows, title=title, note=PARAMETERS, words=header)
    section.add(tables.ranking_table(analysis), estimates)
    section.notes += own_warnings(analysis, ranking)
    partial = [each for each in ranking.tied if any(name[0] == "q" for name in each.free)]
    if partial:
        shown = fit if fit in partial and fit is not None else partial[0]
        caption = f"How old the system is in effect, under {shown.name}."
        section.plot(caption, plots.virtual_age, shown)
        share = next(name for name in shown.free if name[0] == "q")
        points = min(effort.most_points(shown, share), max(_POINTS_OF_A_PROFILE))
        if points in _POINTS_OF_A_PROFILE:
            caption = f"Under {shown.name}, the data allow every value above the dashed line."
            section.plot(caption, plots.profile, shown, share, level=analysis.level, points=points)
    return section


def _backtest(analysis: Findings) -> Section | None:
    tried = analysis.backtest
    if tried is None:
        return None
    section = Section("Backtest", notes=own_warnings(analysis, tried))
    section.paragraphs.append(
        "The log was cut at earlier times, and each time what came next was predicted from what "
        f"was known then. {tried.conclusion}"
    )
    caption = "Where predictions can be trusted, the curve stays within the band."
    section.plot(caption, plots.calibration, tried, level=analysis.level)
    return section


def _check(analysis: Findings) -> Section | None:
    fit, test, data = analysis.fit, analysis.goodness, analysed(analysis)
    if fit is None or is_split(analysis) or (test is None and data.count is not None):
        return None
    section = Section(f"Check of fit of {fit.name}")
    if test is not None:
        patterns = ", ".join(f"{name} {number(p, 2)}" for name, p in test.aspects.items())
        section.paragraphs += [
            f"{test.conclusion} By {test.method}, {evidence(test)}.",
            f"The p-value of each pattern in the residuals, taken alone: {patterns}.",
        ]
    if data.count is None:
        caption = "If the model is right, the points follow the line."
        section.plot(caption, plots.residual_qq, fit, level=analysis.level)
        after = "PM and after a repair" if shows_pm(data) else "each kind of action"
        section.plot(f"How long systems last after {after}.", plots.survival, fit)
    return section


def _fleet(analysis: Findings) -> Section | None:
    fleet = analysis.heterogeneity
    if fleet is None:
        return None
    section = Section("Differences between systems", [])
    if analysis.average is not None:
        section.paragraphs.append(" ".join(fleet_verdict(analysis, analysis.average)))
    section.paragraphs.append(
        "The figures below suppose that a repair leaves the age as it was. If failures come in "
        "clusters, these figures make like systems look different."
    )
    frame = fleet.systems(level=analysis.level).sort_values(
        "ratio_lower", ascending=False, kind="stable"
    )
    keys = ["failures", "expected", "ratio", "ratio_lower", "ratio_upper"]
    rows = [
        [str(label), f"{failures:,}", rounded(expected), rounded(ratio), between(lower, upper)]
        for label, failures, expected, ratio, lower, upper in frame[keys][
            :_SYSTEMS_LISTED
        ].itertuples()
    ]
    title = "Each system's failures, and those expected if all systems were alike"
    if len(frame) > _SYSTEMS_LISTED:
        title += f": the {_SYSTEMS_LISTED} highest of {len(frame):,}. Some are high by chance"
    header = ["system", *keys[:3], f"{100 * analysis.level:g}% interval"]
    section.add(Table.of_rows(header, rows, title=title))
    caption = "Each system against the fleet. Among like systems, most intervals cross the line."
    section.plot(caption, plots.systems, fleet, level=analysis.level)
    return section
