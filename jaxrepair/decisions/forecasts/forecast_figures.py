"""From simulated futures to a forecast's tables and warnings."""

import math

import numpy as np

from jaxrepair._display import Table, listing
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.dates import as_dates, has_calendar
from jaxrepair.decisions.forecasts.forecast_result import FIGURES
from jaxrepair.decisions.forecasts.future_paths import Futures
from jaxrepair.models.dynamics.evaluation import NEGATIVE_INTENSITY
from jaxrepair.models.modes.events import PLANNED, RETIRED

Columns = dict[str, np.ndarray]
# A mean will not settle if a thousandth of the draws carry this share of the sum. Rare failures
# do that too, with no heavy tail, so a count must also get large.
_HEAVY_SHARE, _LARGE_COUNT = 0.1, 20
# A figure is known if the abandoned futures can move it by no more than this share.
_LEEWAY = 0.02


def figures(draws: np.ndarray, level: float, *, counts: bool) -> Columns:
    """Summaries along the last axis, leaving out NaN."""
    ordered, size = np.sort(draws, axis=-1), draws.shape[-1]
    defined = np.sum(~np.isnan(ordered), axis=-1)

    def quantile(probability: float) -> np.ndarray:
        rank = np.maximum(np.ceil(probability * defined).astype(int) - 1, 0)
        return np.take_along_axis(ordered, rank[..., None], axis=-1)[..., 0]

    with np.errstate(invalid="ignore", over="ignore"):
        total = np.nansum(ordered, axis=-1)
        largest = np.nansum(ordered[..., -max(size // 1000, 1) :], axis=-1)
        heavy = largest > (_HEAVY_SHARE + 2 / math.sqrt(size)) * total
        if counts:
            heavy &= quantile(1.0) > _LARGE_COUNT
        return {
            "mean": total / defined,
            "median": quantile(0.5),
            "lower": quantile((1 - level) / 2),
            "upper": quantile((1 + level) / 2),
            "mean_reliable": np.isfinite(total) & (defined > 0) & ~heavy,
        }


def digest(futures: Futures, level: float, keep: bool) -> Columns:
    """All that is wanted of some systems' futures, so that the draws need not be kept."""
    waits, counts = futures.waits, futures.counts
    defined = np.sum(~np.isnan(counts), axis=1)
    times, abandoned = figures(waits, level, counts=False), ~np.isnan(futures.abandoned)
    if abandoned.any():
        soonest = np.where(np.isinf(waits) & abandoned[:, None], futures.abandoned[:, None], waits)
        least = figures(soonest, level, counts=False)
        for key in FIGURES:
            times[key] = np.where(times[key] > (1 + _LEEWAY) * least[key], np.nan, times[key])
    return {
        **{f"wait {key}": x for key, x in times.items()},
        **{f"count {key}": x for key, x in figures(counts, level, counts=True).items()},
        "probability": np.sum(counts > 0, axis=1) / np.where(defined > 0, defined, np.nan),
        "total": counts.sum(axis=0)[None],
        "waits": waits if keep else waits[..., :0].copy(),
        "undefined": np.mean(np.isnan(counts) | np.isnan(waits).any(axis=1), axis=1),
        "abandoned": abandoned.mean(axis=1),
    } | (_digest_modes(futures, level) if futures.by_mode.size else {})


def _digest_modes(futures: Futures, level: float) -> Columns:
    first, counts = futures.by_mode
    # Where the whole count is unknown or endless, so is each mode's.
    counts = counts + np.where(np.isfinite(futures.counts), 0.0, futures.counts)[:, None]
    return {
        **{f"mode {key}": x for key, x in figures(counts, level, counts=True).items()},
        "mode first": first.mean(axis=-1),
        "mode total": counts.sum(axis=0)[None],
    }


def mode_tables(
    data: Histories, found: Columns, modes: tuple[str, ...], level: float, wanted: tuple[bool, bool]
) -> tuple[Table, Table]:
    """By system and mode, and for all systems. `wanted` asks for the next failure, and a count."""
    kept = [at for at, mode in enumerate(modes) if mode not in (PLANNED, RETIRED)]
    names = np.array(modes, object)[kept]
    each = {"system": np.repeat(_labels(data), len(kept)), "mode": np.tile(names, data.num_systems)}
    fleet = {"mode": names}
    if wanted[0]:
        each["probability"] = found["mode first"][:, kept].ravel()
        fleet["probability"] = found["mode first"][:, kept].mean(axis=0)
    if wanted[1]:
        totals = figures(found["mode total"].sum(axis=0)[kept], level, counts=True)
        each |= {key: found[f"mode {key}"][:, kept].ravel() for key in totals}
        fleet |= totals
    return Table(each), Table(fleet)


def _labels(data: Histories) -> np.ndarray:
    return np.array(list(data.systems), object)


def time_columns(data: Histories, found: Columns, count: int) -> Columns:
    now = np.repeat(data.end, count)
    columns = {
        "system": np.repeat(_labels(data), count),
        "k": np.tile(np.arange(1, count + 1), data.num_systems),
        "now": now,
        **{key: now + found[f"wait {key}"].ravel() for key in FIGURES},
        "mean_reliable": found["wait mean_reliable"].ravel(),
    }
    if has_calendar(data):
        columns |= {f"{key}_date": as_dates(data, columns[key], with_time=True) for key in FIGURES}
    return columns


def count_columns(data: Histories, found: Columns) -> Columns:
    chosen = {key: found[f"count {key}"] for key in (*FIGURES, "mean_reliable")}
    return {"system": _labels(data), **chosen, "probability": found["probability"]}


def warnings_about(data: Histories, found: Columns, *tables: Columns) -> list[str]:
    warnings, labels = [], _labels(data)
    for columns, what in zip(tables, ("time", "count"), strict=True):
        if columns and not columns["mean_reliable"].all():
            systems = dict.fromkeys(columns["system"][~columns["mean_reliable"]])
            warnings.append(
                f"For system {listing(systems)} a mean {what} is infinite or rests on a few "
                "extreme futures, so it says nothing. Use the median."
            )
    if (share := found["undefined"]).any():
        warnings.append(
            f"Up to {share.max():.2%} of the futures of system {listing(labels[share > 0])} were "
            f"left out, because {NEGATIVE_INTENSITY}"
        )
    if (share := found["abandoned"]).any():
        warnings.append(
            f"Up to {share.max():.2%} of the futures of system {listing(labels[share > 0])} would "
            "take too many events to follow. A count that depends on them is taken as infinite, "
            "and a time is left blank. Give a shorter horizon or fewer systems, or check that "
            "the policy's action clears the condition that calls for it."
        )
    return warnings
