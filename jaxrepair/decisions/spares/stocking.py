"""How many spare parts a fleet needs within a horizon."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrepair._checks import check_count, check_level, check_positive
from jaxrepair._display import listing
from jaxrepair._precision import float64
from jaxrepair._random import Seed, random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.spares.demands import Demand
from jaxrepair.decisions.spares.exact import exact_demands
from jaxrepair.decisions.spares.spares_result import Spares, Stock
from jaxrepair.decisions.spares.uses import Uses
from jaxrepair.decisions.stops.counting import count_stops
from jaxrepair.decisions.stops.fleet_futures import USUAL_WORK, Fleet, Size
from jaxrepair.decisions.stops.setting_out import fleet_ahead
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import evidence_of, parts_of
from jaxrepair.models.modes.process import history_of
from jaxrepair.models.one_model import ModelLike
from jaxrepair.models.simulation.policy import Policies

__all__ = ["Spares", "spares"]

_MOST_FUTURES = 2**15
# With fewer simulated futures than this beyond the stock, it is a rough figure.
_FUTURES_BEYOND = 10
# For a high level the futures may grow by this factor over what the usual work allows.
_MOST_GROWTH = 8
_LOST_ARE = "taken to use parts without limit"
# SciPy finds no quantile of Poisson's law far past this mean.
_LARGEST_MEAN = 1e9
_DRAWS_OF_A_PART = 256
# Draws that no grid resolves are simulated, each with so many futures, if they are this few.
_FUTURES_OF_A_DRAW, _MOST_UNRESOLVED = 16, 0.5


class _Needs(NamedTuple):
    """What a route found.

    Attributes:
        demands, planned: By part, its demand and the mean of that at planned stops.
        totals: By part, the demand in each future, if all were simulated.
    """

    demands: list[Demand]
    planned: np.ndarray
    totals: np.ndarray | None = None
    warnings: Sequence[str] = ()


@float64
def spares(
    model: ModelLike,
    data: Histories | None = None,
    *,
    horizon: float,
    level: float = 0.95,
    systems: int | None = None,
    policy: Policies = None,
    replacements: Sequence[str] | None = None,
    plug_in: bool = False,
    draws: int | None = None,
    seed: Seed = 0,
) -> Spares:
    """Find the least stock of each part that lasts a fleet until a horizon, with no resupply.

    Args:
        model: A fit, a posterior, an average or a model. Each of its modes is a part.
        data: The systems to continue. The default is those fitted, or for a model one new system.
            Systems that are retired or long silent are left out, with a warning.
        horizon: The running time that the stock must last, from the end of each system's record.
        level: The probability with which each part's stock must be enough.
        systems: Answer for this many new systems, in place of those in the data.
        policy: The planned maintenance from now on: a policy or a list of them. By default PM goes
            on as in the log, unlike in `forecast`. Give `[]` for none.
        replacements: The labels of the planned actions that use a part, or `[]` if none does. The
            default is those that make the part new. Under an average they must also be shown to
            help, which takes data that show wear.
        plug_in: Take the estimates for the truth, which makes the stock too small.
        draws: The number of simulated futures of the fleet, where the demand cannot be computed.
            The default is 32,768, or down to 256 where there are many stops.
        seed: Fixes the random draws, so that a call repeats.

    Returns:
        A `Spares`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Minimal())
        >>> found = jrp.spares(model, horizon=100.0, systems=20)
        >>> found.stock, round(found.mean, 1)
        (28, 20.0)
    """
    evidence = evidence_of(model, "stock of spares")
    check_positive("horizon", horizon)
    check_level(level)
    if draws is not None:
        check_count("draws", draws, least=2)
    for_stops, for_parts = random_streams(seed, 2)
    fleet = fleet_ahead(
        evidence, data, systems=systems, policy=policy, plug_in=plug_in, stream=for_stops
    )
    uses = Uses.of(fleet, replacements)
    needs = None if fleet.course.policies else _exactly(fleet, horizon, for_parts)
    needs = needs or _simulated(fleet, uses, horizon, level, draws, USUAL_WORK)
    return _assembled(fleet, uses, needs, horizon, level)


def rough_spares(fleet: Fleet, horizon: float, level: float, work: float) -> Spares:
    """By simulation alone, within so many steps, which needs no program of its own."""
    uses = Uses.of(fleet, None)
    return _assembled(
        fleet, uses, _simulated(fleet, uses, horizon, level, None, work), horizon, level
    )


def _exactly(fleet: Fleet, horizon: float, stream: np.random.Generator) -> _Needs | None:
    evidence, data, systems = fleet.evidence, fleet.data, len(fleet.systems)
    model = evidence.space.model
    if not model.modes:
        laws = exact_demands(evidence, fleet.drawn, data, systems, horizon)
        return None if laws is None else _completed(fleet, laws, horizon)
    parts = (None if evidence.average else parts_of(evidence)) or {}
    demands = []
    for name in model.modes if parts else ():
        part, own = parts[name], None if data is None else history_of(model, data, name)
        drawn = part.point() if fleet.plug_in else part.draws(_DRAWS_OF_A_PART, stream)
        laws = exact_demands(part, drawn, own, systems, horizon)
        if laws is None or len(known := [*filter(None, laws)]) < len(laws):
            return None
        demands.append(Demand.mixed(known))
    return _Needs(demands, np.zeros(len(demands))) if demands else None


def _completed(fleet: Fleet, laws: list[Demand | None], horizon: float) -> _Needs | None:
    """With the draws that no grid resolved, which are those with the most failures."""
    known, warnings = [*filter(None, laws)], list[str]()
    unresolved = np.flatnonzero([law is None for law in laws])
    if unresolved.size > _MOST_UNRESOLVED * len(laws):
        return None
    if unresolved.size:
        most = fleet.size_for(horizon, None, _MOST_FUTURES, USUAL_WORK)
        repeats = int(np.clip(most.futures // unresolved.size, 1, _FUTURES_OF_A_DRAW))
        size, share = Size(unresolved, repeats, most.most_stops), unresolved.size / len(laws)
        stops, warnings = count_stops(fleet, horizon, size, _LOST_ARE, share)
        known += [Demand.seen(stops[0])] * unresolved.size
    return _Needs([Demand.mixed(known)], np.zeros(1), None, warnings)


def _simulated(
    fleet: Fleet, uses: Uses, horizon: float, level: float, futures: int | None, work: float
) -> _Needs:
    size = fleet.size_for(horizon, futures, _MOST_FUTURES, work)
    needed = math.ceil(_FUTURES_BEYOND / (1 - level))
    if futures is None and size.futures < needed:
        more = min(needed, _MOST_FUTURES, _MOST_GROWTH * size.futures)
        size = size._replace(repeats=-(-more // size.draws.size))
    stops, warnings = count_stops(fleet, horizon, size, _LOST_ARE)
    failures, planned = uses.totals(stops)
    totals = failures + planned
    if size.futures < needed:
        warnings.append(
            f"A level of {100 * level:g}% is too high for {size.futures:,} simulated futures, so "
            f"the stock is rough. Give draws={needed} (--draws) or more."
        )
    return _Needs([*map(Demand.seen, totals)], planned.mean(axis=1), totals, warnings)


def _stock(demand: Demand, planned: float, level: float) -> Stock:
    from scipy.stats import poisson

    if (stock := demand.stock(level)) == math.inf:
        raise ModelError(
            f"In over {100 * (1 - level):g}% of the futures the failures run away, so no stock is "
            "enough. Give a shorter horizon (--horizon) or a lower level (--level)."
        )
    mean = demand.mean
    rule = poisson.ppf(level, mean) if mean < _LARGEST_MEAN else math.nan
    return Stock(
        stock=int(stock),
        probability=demand.enough(stock),
        shortage=demand.shortage(stock),
        mean=mean,
        variance=demand.variance,
        planned=float(planned),
        poisson_stock=None if math.isnan(rule) else int(rule),
    )


def _assembled(fleet: Fleet, uses: Uses, needs: _Needs, horizon: float, level: float) -> Spares:
    stocks = [_stock(*each, level) for each in zip(needs.demands, needs.planned, strict=True)]
    rules = [each.poisson_stock for each in stocks]
    whole = {
        x: sum(getattr(y, x) for y in stocks) for x in ("stock", "shortage", "mean", "planned")
    }
    sentences = [*fleet.assumptions, uses.in_words(fleet.kinds), "Nothing is restocked meanwhile."]
    probability = math.prod(each.probability for each in stocks)
    variance, futures = sum(each.variance for each in stocks), None
    if (totals := needs.totals) is not None:
        enough = totals <= np.array([[each.stock] for each in stocks])
        probability, futures = float(enough.all(axis=0).mean()), totals.shape[1]
        variance = Demand.seen(totals.sum(axis=0)).variance
        error = math.sqrt(level * (1 - level) / futures)
        sentences.append(
            f"The demand was simulated {futures:,} times, so the probability that a stock "
            f"is enough has a standard error of {100 * error:.1g}%."
        )
    warnings = [*fleet.warnings, *needs.warnings]
    if fleet.plug_in:
        warnings += fleet.evidence.point_caveats
    if any(each.shortage > each.stock + 1 for each in stocks):
        warnings.append(
            "The mean, the shortage and Poisson's stock rest on a few futures with very many "
            "failures. Go by the stock and its probability."
        )
    if uses.parts == [None] and fleet.log is not None and len(fleet.log.modes) > 1:
        warnings.append(
            f"The log names parts ({listing(fleet.log.modes, 4)}), which this model pools, so the "
            "stock is of all together. For each part, fit with "
            'modes="own", as `jaxrepair spares` does.'
        )
    return Spares(
        name=fleet.evidence.name,
        horizon=float(horizon),
        unit=None if fleet.log is None else fleet.log.unit,
        systems=len(fleet.systems),
        level=level,
        **whole,
        probability=probability,
        variance=variance,
        poisson_stock=None if None in rules else sum(filter(None, rules)),
        modes={part: each for part, each in zip(uses.parts, stocks, strict=True) if part},
        plug_in=fleet.plug_in,
        draws=futures,
        assumptions=" ".join(sentences),
        warnings=tuple(dict.fromkeys(warnings)),
        _demands=dict(zip(uses.parts, needs.demands, strict=True)),
    )
