"""Whether a stretch with no events, at either end of a record, is too long to be chance."""

import math

import numpy as np
from jaxtyping import Float

from jaxrepair.data.observation.records import Counts, Flags, Numbers, Records
from jaxrepair.data.stops import calendar_age

# The share of logs with nothing wrong in which some system is singled out.
_FALSE_ALARMS = 0.01
# Below this p-value, the systems are not all taken to have run until the log ends.
_UNLIKELY = 0.05
# Real events come in bursts, so a silence must also be this many times the longest gap before it.
_TIMES_LONGEST_GAP = 2.0
# The share of a log's events that may lie after the time when it was really kept.
_STRAYS = 0.005
# No wear is taken to be steeper than a Weibull law of this shape.
_STEEPEST = 8.0
# In log-likelihood: the surprise that an empty beginning must be at a constant rate, how far a
# late log may trail wear as its explanation, the price of letting it wear too, and the lead of
# wear among the first failures that overrules it. A miss costs more than a false alarm.
_SURPRISE, _LEEWAY, _PRICE_OF_A_SHAPE, _VETO = 6.0, 0.5, 3.0, 2.0


def fell_silent(records: Records, silence: Numbers) -> Flags:
    """The systems whose `silence` since their last event their own pace does not explain."""
    if not silence.any():
        return silence > 0
    data = records.data
    gap = np.where(records.is_event & np.asarray(data.observed), data.gap, 0.0)
    events = np.add.reduceat(gap > 0, records.first, dtype=np.int64)
    active = np.add.reduceat(gap, records.first)
    if not events.any():
        return np.zeros(events.size, bool)
    # The fleet's pace counts as one more gap, which matters for a system with few of its own.
    usual = active.sum() / events.sum()
    surprise = (events + 1) * np.log1p(silence / (active + usual))
    long = silence > _TIMES_LONGEST_GAP * np.maximum.reduceat(gap, records.first)
    return _singled_out(np.where(long, surprise, 0.0), silence > 0)


def left_the_log(records: Records, endless: Flags) -> Flags:
    """The systems with no end that fell silent while the log was still being kept."""
    silent = fell_silent(records, records.shortfall * endless)
    if not silent.any():
        return silent
    data = records.data
    dates = (records.zero[np.asarray(data.system)] + calendar_age(data))[records.is_event]
    # A few stray orders may be dated long after all the rest.
    rank = dates.size - 1 - int(_STRAYS * dates.size)
    kept_until = max(np.partition(dates, rank)[rank], np.max(records.end_date * ~endless))
    return fell_silent(records, (kept_until - records.end_date).clip(0) * endless)


def ran_to_the_end(records: Records, chosen: Flags, late: Flags) -> bool:
    """Whether these systems' silences, taken together, fit their running until the log ends.

    Those that are `late` are judged from their first event.
    """
    from scipy.special import gammaincc

    data = records.data
    skipped = late | ~np.asarray(data.observed)[records.first]
    watched = records.end - skipped * np.asarray(data.time)[records.first]
    failures = records.failures - skipped * np.asarray(data.failed)[records.first]
    chosen = chosen & (watched > 0) & (failures > 0)
    # At a constant rate each term is a standard exponential variable.
    terms = failures[chosen] * np.log1p(records.shortfall[chosen] / watched[chosen])
    return not terms.size or bool(gammaincc(terms.size, terms.sum()) > _UNLIKELY)


def late_beginning(records: Records, unstated: Flags) -> float | None:
    """The date of the log's first event, if the log seems to begin there and not with its systems.

    Wear empties the early years too, but lets failures in gradually, and by age. A log that begins
    late lets them in at the full rate on one date, whatever the ages.
    """
    data, time = records.data, np.asarray(records.data.time)
    opens = records.is_event[records.first]
    if not (records.is_dated and opens.any() and unstated.any()):
        return None
    first_age = time[records.first]
    begins = float(np.min((records.zero + first_age)[opens]))
    end, failures = records.end[unstated], int(records.failures[unstated].sum())
    entry = np.clip(begins - records.zero[unstated], 0.0, end)
    after = float(np.sum(end - entry))
    if after <= 0 or failures * math.log1p(entry.sum() / after) < _SURPRISE:
        return None

    ages = time[np.asarray(data.failed) & unstated[np.asarray(data.system)] & (time > 0)]
    steady = ages.size * (math.log(failures / after) - 1)
    late = max(steady, _best_power_law(ages, entry, end, math.inf) - _PRICE_OF_A_SHAPE)
    if late < _best_power_law(ages, 0 * entry, end, math.inf) - _LEEWAY:
        return None

    # Repairs that work make a rate level off, as no power law does. First failures precede them.
    older = entry > 0
    until, failed = first_age[unstated][older], np.asarray(data.failed)[records.first][unstated]
    firsts, rate = until[failed[older]], failures / after
    at_full_rate = firsts.size * math.log(rate) - rate * float(np.sum(until - entry[older]))
    by_wear = _best_power_law(firsts, 0 * until, until, _STEEPEST)
    return None if by_wear > at_full_rate + _VETO else begins


def began_abruptly(records: Records, unstated: Flags) -> bool:
    """Whether some system's failures crowd after its first event more than any wear makes them.

    This needs no calendar, and so finds a log of hour-meter readings that began in mid-life.
    """
    data = records.data
    first_age = np.asarray(data.time)[records.first]
    later: Counts = records.failures - np.asarray(data.failed)[records.first]
    tested = unstated & records.is_event[records.first] & (later > 0) & (first_age < records.end)
    share = np.divide(first_age, records.end, out=np.zeros(later.size), where=tested)
    surprise = -later * np.log1p(-(share**_STEEPEST))
    if np.max(surprise) < -math.log(_FALSE_ALARMS):
        return False
    # Failures on one occasion are one piece of evidence.
    apart = np.add.reduceat(data.failed & (data.gap > 0), records.first, dtype=np.int64)
    surprise *= np.minimum((apart - 1).clip(0) / later.clip(1), 1.0)
    return bool(_singled_out(surprise, tested).any())


def _singled_out(surprise: Numbers, tested: Flags) -> Flags:
    """Benjamini and Hochberg's choice among the `tested`, whose p-values are exp(-surprise)."""
    p_values = np.where(tested, np.exp(-surprise), 1.0)
    small = np.sort(p_values[p_values <= _FALSE_ALARMS])
    passed = small[small <= _FALSE_ALARMS * np.arange(1, small.size + 1) / max(tested.sum(), 1)]
    return p_values <= passed.max(initial=-1.0)


def _best_power_law(
    ages: Float[np.ndarray, " failures"], entry: Numbers, end: Numbers, steepest: float
) -> float:
    """The greatest log-likelihood of failures at `ages`, among systems seen from entry to end."""
    from scipy.optimize import minimize_scalar

    if not ages.size:
        return 0.0
    count, unit = ages.size, end.max()
    logs = float(np.log(ages / unit).sum())

    def loss(log_shape: float) -> float:
        shape = math.exp(log_shape)
        exposure = max(float(np.sum((end / unit) ** shape - (entry / unit) ** shape)), 1e-300)
        return count * (1 - math.log(count * shape / exposure / unit)) - (shape - 1) * logs

    bounds = (math.log(0.05), math.log(min(steepest, 200.0)))
    return -float(minimize_scalar(loss, bounds=bounds, method="bounded").fun)
