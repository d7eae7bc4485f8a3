"""How long each kind of stop will take: as the caller says, or else as the log does."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair._display import Table, listing
from jaxrepair.decisions.stops.fleet_futures import Fleet
from jaxrepair.errors import ModelError
from jaxrepair.inference.durations import Duration, given_duration, logged_duration
from jaxrepair.inference.nonparametric.stop_kinds import Kind
from jaxrepair.models.baselines.baseline import Baseline

StopTime = float | Baseline | Mapping[str, float | Baseline] | None
_FEW_STOPS = 10


class StopTimes(NamedTuple):
    """For each of a fleet's kinds of stop.

    Attributes:
        stretches: Under each draw of the parameters, a factor on the durations.
    """

    laws: list[Duration]
    repairs: Bool[np.ndarray, " kinds"]
    stretches: Float[np.ndarray, "kinds draws"]
    stream: np.random.Generator
    warnings: list[str]

    @property
    def means(self) -> Float[np.ndarray, " kinds"]:
        return np.array([law.mean for law in self.laws])

    def lasting(
        self, kinds: Int[np.ndarray, " stops"], draws: Int[np.ndarray, " stops"]
    ) -> Float[np.ndarray, " stops"]:
        lengths = self.stretches[kinds, draws]
        for index, law in enumerate(self.laws):
            chosen = np.flatnonzero(kinds == index)
            lengths[chosen] *= law.draw(chosen.size, self.stream)
        return lengths

    def still_down(self, fleet: Fleet, futures: int) -> dict[int, Float[np.ndarray, " futures"]]:
        """For each system that is down at the end of the log, what is left of that stop."""
        data, left = fleet.orders, {}
        if (
            fleet.data is None
            or data is None
            or data.still_down is None
            or not np.any(data.still_down)
        ):
            return {}
        rows_by_kind = np.array([kind.rows(data) for kind in fleet.kinds])
        places = {label: at for at, label in enumerate(fleet.systems)}
        for row in np.flatnonzero(data.still_down):
            at = places.get(data.systems[data.system[row]])
            if at is None or data.time[row] < fleet.data.end[at]:
                continue
            own = np.flatnonzero(rows_by_kind[:, row])
            law = self.laws[own[-1] if own.size else 0]
            lengths, odds = law.remainder(float(np.nan_to_num(data.downtime[row])))  # type: ignore[index]
            left[at] = self.stream.choice(lengths, futures, p=odds)
        return left

    def table(self, kinds: Sequence[Kind]) -> Table:
        rows = [
            [kind.label, law.law, law.mean, "given" if law.sample is None else "log"]
            for kind, law in zip(kinds, self.laws, strict=True)
        ]
        columns = ["kind", "distribution", "mean", "source"]
        return Table.of_rows(columns, rows, words=["distribution", "source"])


def _shares_stops(fleet: Fleet, kind: Kind) -> bool:
    """A stop's whole duration stands on its first order, which suits only the log's own PM."""
    orders = fleet.orders
    if fleet.logged or not kind.planned or orders is None or orders.same_stop is None:
        return False
    # The policy may call its action otherwise than the log does.
    return bool(np.any(kind._replace(action=None).rows(orders) & orders.same_stop))


def stop_times(
    fleet: Fleet,
    repair_time: StopTime,
    pm_time: StopTime,
    families: tuple[str, ...],
    stream: np.random.Generator,
) -> StopTimes:
    laws, stretches, warnings, few, shared = [], [], [], [], []
    # Kinds that borrow the same durations share the doubt about them.
    doubts: dict[bytes, np.ndarray] = {}
    for kind in fleet.kinds:
        name, given = ("pm_time", pm_time) if kind.planned else ("repair_time", repair_time)
        option, law = f"{name} (--{name.replace('_', '-')})", None
        if (entry := kind.entry_in(given, name)) is not None:
            law = given_duration(name, entry)
        elif fleet.orders is not None:
            law = logged_duration(fleet.orders, kind, families)
        if law is None and not kind.planned:
            raise ModelError(
                f"Nothing says how long a {kind.label} takes. Give {option}, or a log in which "
                "finished repairs have a duration (--downtime-column or --restored-column)."
            )
        if law is None:
            law = Duration.constant(0.0)
            warnings.append(f"A {kind.label} is taken to cause no downtime. Give {option}.")
        elif law.sample is not None and law.sample.size < _FEW_STOPS:
            few.append(f"{kind.label} ({law.sample.size})")
        if law.sample is not None and _shares_stops(fleet, kind):
            shared.append(kind.label)
        key = b"" if law.sample is None or fleet.plug_in else law.sample.tobytes()
        if key not in doubts:
            doubts[key] = (
                law.stretches(fleet.num_draws, stream) if key else np.ones(fleet.num_draws)
            )
        laws.append(law)
        stretches.append(doubts[key])
        warnings += law.warnings
    if shared:
        warnings.append(
            f"In the log, {listing(shared)} shared stops with other orders and added no time to "
            "them. Under this policy such a PM may come alone, so its downtime is too low. Give "
            "pm_time (--pm-time)."
        )
    if few:
        warnings.append(f"The log has few durations of {listing(few)}, so their means are rough.")
    return StopTimes(
        laws,
        np.array([not kind.planned for kind in fleet.kinds]),
        np.array(stretches),
        stream,
        warnings,
    )
