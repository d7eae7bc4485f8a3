"""Each system's next planned stop, from its own present state."""

import dataclasses
from typing import Any, TextIO, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._display import Result, Table, counted, listing, number, printable
from jaxrepair._files import PathLike
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.data.histories import NO_ACTION, NO_MODE, Histories
from jaxrepair.data.labels import fold
from jaxrepair.data.observation import in_service
from jaxrepair.data.spells import is_pm
from jaxrepair.decisions.dates import as_dates, has_calendar
from jaxrepair.decisions.plans.grouped.group_result import GroupPlan
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.decisions.policies.age_policy import WaitByAge
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Evidence, evidence_of
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.dynamics.interface import Covariates
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.one_model import ModelLike, OneModel
from jaxrepair.models.processes import rows_for
from jaxrepair.models.rules.by_action import RENEWAL
from jaxrepair.models.simulation.policies import RandomCensoring
from jaxrepair.models.simulation.policy import Policy, Situation, as_policies

__all__ = ["DueList", "due_list"]

_Columns = dict[str, np.ndarray]
_SHOWN, _SYSTEMS_AT_ONCE = 20, 64


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class DueList(Result):
    """When each system's next PM is due if it does not fail first. `due_list` makes one.

    The frame has `system`, `action`, `now`, `due` and `due_in`, with the soonest first. `due_in` is
    negative if the stop is overdue, and inf if there is none. A log with dates also gets
    `due_date`. Under a plan by part there is a row for each system and `mode`.

    Attributes:
        unit: The data's unit of time, or None.
        warnings: What to know before relying on the result, as sentences.
    """

    unit: str | None
    warnings: tuple[str, ...]
    _rule: str
    _table: Table

    @property
    def overdue(self) -> int:
        """How many systems, or parts, are past their stop."""
        return int(np.sum(self._table.columns["due_in"] < 0))

    def _tabulate(self) -> Table:
        return self._table

    def to_dict(self) -> dict[str, Any]:
        return self._document(overdue=self.overdue, systems=self._table)

    def to_csv(self, path: PathLike | TextIO) -> None:
        """Write the whole list, with labels escaped so that a spreadsheet runs none as a formula.

        Args:
            path: The file to write, or an open text stream.
        """
        from jaxrepair.data.writing import write_csv

        write_csv(self.to_frame().replace(np.inf, np.nan), path)

    def summary(self) -> str:
        return soonest(self).text()


def soonest(due: DueList, count: int = _SHOWN) -> Table:
    """The head of the list, set for reading."""
    table, unit = due._table, f" Times are in {printable(due.unit)}." if due.unit else ""
    noun = "part" if "mode" in table.columns else "system"
    late = f" {due.overdue:,} of {counted(len(table), noun)} overdue." * bool(due.overdue)
    return table.take(range(min(count, len(table)))).styled(
        title=f"Next planned stops: {due._rule}.{late}{unit}",
        note=f"These are the {count} soonest of {len(table):,}." * (len(table) > count),
        headings={"mode": "part", "due_in": "due in", "due_date": "date"},
        formats=dict.fromkeys(["now", "due", "due_in"], _time),
        words=["mode", "action"],
    )


def _time(value: float) -> str:
    return "never" if value == np.inf else number(value)


@float64
def due_list(model: ModelLike | Histories, plan: Any, data: Histories | None = None) -> DueList:
    """List each system's next PM, from its own history up to the end of its record.

    Args:
        model: A model or a fit. A posterior is taken at its medians, and an average as its
            likeliest model, each with a warning. For a plan from `optimal_period` or `group_plan`,
            the data alone will do.
        plan: The result of `optimal_period`, `group_plan`, `optimal_policy` or `optimal_schedule`,
            a policy, or a list of policies. The periods of the first two count from each system's
            last PM.
        data: The systems to list. The default is those fitted. Systems that are retired or long
            silent are left out, with a warning.

    Returns:
        A `DueList`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Minimal())
        >>> plan = jrp.optimal_period(model, cost_pm=1.0, cost_failure=10.0)
        >>> log = jrp.read({"time": [30, 42, 50], "event": ["pm", "failure", "end"]})
        >>> jrp.due_list(model, plan, log).to_frame()["due_in"].round(1).tolist()
        [13.9]
    """
    if isinstance(plan, Plan | GroupPlan) and isinstance(model, Histories):
        # A nonparametric plan has no model, and a period needs none.
        data = model if data is None else data
        check_histories(data)
    else:
        evidence = evidence_of(cast(ModelLike, model), "due lists")
        if is_traced(evidence.values, data):
            raise ModelError("due_list cannot run inside jit, vmap or grad. Give plain values.")
        data = OneModel(evidence.space.model, evidence.data).histories(data)
    policies = as_policies(
        plan.policy if isinstance(plan, Result) and hasattr(plan, "policy") else plan
    )
    if not policies:
        raise ModelError("This plan has no planned stop, so nothing is ever due.")
    data, left_out = in_service(data)
    warnings = [each.replace("forecast", "due list", 1) for each in left_out]
    if data is None:
        raise ModelError(" ".join(["No system is left in service.", *warnings]))
    if isinstance(plan, GroupPlan):
        rule, lists, doubts = _by_part(plan, policies, data)
    elif isinstance(plan, Plan):
        rule, due, actions, doubts = _by_period(plan, policies[0], data)
        lists = [_listed(data, due, actions)]
    else:
        due, actions, doubts = _by_state(evidence, policies, data)
        rule, lists = "as the policy calls for them", [_listed(data, due, actions)]
    columns = {name: np.concatenate([each[name] for each in lists]) for name in lists[0]}
    order = np.argsort(columns["due_in"], kind="stable")
    table = Table({name: x[order] for name, x in columns.items()})
    return DueList(data.unit, (*warnings, *doubts), rule, table)


def _listed(data: Histories, due: np.ndarray, actions: Any, mode: str | None = None) -> _Columns:
    columns = {"system": np.array(list(data.systems), object)}
    columns |= {} if mode is None else {"mode": np.full(due.size, mode, object)}
    columns["action"] = np.where(due < np.inf, actions, np.array(None))
    dates = {"due_date": as_dates(data, due, with_time=False)} if has_calendar(data) else {}
    return columns | {"now": data.end, "due": due, "due_in": due - data.end, **dates}


def _by_part(
    plan: GroupPlan, policies: tuple[Any, ...], data: Histories
) -> tuple[str, list[_Columns], list[str]]:
    """A PM that names no part is one of them all."""
    labels, lists, unserviced = [*map(fold, data.modes), None], [], []
    named = np.array(labels, object)[
        np.full(data.num_rows, NO_MODE) if data.mode is None else data.mode
    ]
    for policy in policies:
        counts = is_pm(data) & np.array([x in (None, fold(policy.mode)) for x in named])
        last = np.maximum.reduceat(np.where(counts, data.time, 0.0), data.offsets[:-1])
        lists.append(_listed(data, last + policy.period, policy.action[0][0], policy.mode))
        unserviced += [] if np.all(last > 0) else [policy.mode]
    doubts = [
        f"Where the log has no PM of {listing(unserviced)}, its period counts from time zero."
    ]
    together = "Parts that fall due close together are best renewed at one stop."
    shared = [together] if plan.cost_setup and len(policies) > 1 else []
    return "each part one period after its last PM", lists, (doubts if unserviced else []) + shared


def _by_period(
    plan: Plan, policy: Any, data: Histories
) -> tuple[str, np.ndarray, np.ndarray, list[str]]:
    """A period needs no model, and so holds under every one of an average."""
    action, acted = policy.action[0][0], data.action != NO_ACTION
    same = np.array([fold(label) == fold(action) for label in data.actions] + [False])
    counts = acted if plan.timing == "age" else same[data.action]
    last = np.maximum.reduceat(np.where(counts, data.time, 0.0), data.offsets[:-1])
    since = "failure or PM" if plan.timing == "age" else "PM"
    unseen = np.maximum.reduceat(np.where(data.observed, 0.0, data.time), data.offsets[:-1]) > last
    never = ~np.logical_or.reduceat(counts, data.offsets[:-1])
    doubts = [
        phrase.format(listing(np.array(list(data.systems), object)[chosen]))
        for chosen, phrase in (
            (
                never & ~unseen,
                f"The log has no {since} of {{}}, so the period counts from time zero.",
            ),
            (
                unseen,
                f"A {since} of {{}} may have gone unrecorded, which would put the next later.",
            ),
        )
        if chosen.any()
    ]
    rule = f"{number(policy.period)} after each system's last {since}"
    return rule, last + policy.period, np.full(last.size, action, object), doubts


def _by_state(
    evidence: Evidence, policies: tuple[Policy, ...], data: Histories
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    from jaxrepair.decisions.forecasts.future_paths import present_of

    if evidence.space.model.modes:
        raise ModelError(
            "A due list is for one clock of wear, and this model has modes. Give the result of "
            "group_plan, or one part's own fit, from fit.modes."
        )
    if any(isinstance(each, RandomCensoring) or len(each.action) > 1 for each in policies):
        raise ModelError("This policy stops or acts at random, so it has no due dates.")
    wiring = dataclasses.replace(evidence, data=data).course(policies)[1]
    found = []
    for start in range(0, data.num_systems, _SYSTEMS_AT_ONCE):
        some = data.select(np.arange(data.num_systems)[start : start + _SYSTEMS_AT_ONCE])
        values = np.tile(evidence.values, (_SYSTEMS_AT_ONCE, 1, 1))
        now = present_of(wiring, 1.0, some, rows_for(evidence.space.model, some), values)
        rows = np.arange(_SYSTEMS_AT_ONCE) % some.num_systems
        each = jax.tree.map(
            lambda x, at=rows: x[at], (now.states, now.covariates, now.clock, now.last_stop)
        )
        stops = _next_stops(wiring, evidence.values, policies, *each)
        found.append(np.asarray(stops)[..., : some.num_systems])
    stops, renewals = np.concatenate(found, axis=-1)
    first = np.argmin(stops, axis=0), np.arange(data.num_systems)
    labels = np.array([each.action[0][0] for each in policies], object)
    doubts = list(evidence.point_caveats)
    if evidence.space.model.effects and any(isinstance(each, WaitByAge) for each in policies):
        doubts.append(
            "The policy is for one value of the covariates, and is applied to every system."
        )
    return stops[first], np.where(renewals[first] > 0, RENEWAL, labels[first[0]]), doubts


@compiled
def _next_stops(
    wiring: Wiring, values: Values, policies: tuple[Policy, ...], *present: Any
) -> Float[Array, "2 policies systems"]:
    """Each policy's next stop, and whether it chooses a renewal there."""

    def one(state: Any, covariates: Covariates, clock: Array, last_stop: Array) -> Array:
        now = Situation(wiring.dynamics(values), state, covariates, clock, last_stop, jnp.zeros(()))
        stops = [each.next_stop(now) for each in policies]
        renewals = [isinstance(each, WaitByAge) and each.renews(state.age) for each in policies]
        return jnp.array([stops, renewals], float)

    return jax.vmap(one, out_axes=-1)(*present)
