"""The next failures of each system, and how many come within a horizon."""

import dataclasses
import math

import numpy as np

from jaxrepair._checks import check_count, check_level, check_positive
from jaxrepair._display import Table, listing
from jaxrepair._memory import check_room
from jaxrepair._parallel import cores, in_parallel
from jaxrepair._precision import float64, is_traced
from jaxrepair._random import Seed, random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.data.observation import in_service
from jaxrepair.data.spells import is_pm
from jaxrepair.decisions.forecasts.forecast_figures import (
    Columns,
    count_columns,
    digest,
    figures,
    mode_tables,
    time_columns,
    warnings_about,
)
from jaxrepair.decisions.forecasts.forecast_result import Forecast
from jaxrepair.decisions.forecasts.future_paths import (
    MOST_EVENTS,
    Present,
    Question,
    present_of,
    simulate_futures,
)
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Evidence, Family, evidence_of, thinned
from jaxrepair.inference.space import Space
from jaxrepair.models.dynamics.evaluation import NEGATIVE_INTENSITY
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.modes.events import PLANNED, RETIRED
from jaxrepair.models.one_model import ModelLike
from jaxrepair.models.processes import rows_for
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policy import Policies, WhenItHappens

__all__ = ["Forecast", "forecast"]

_PATHS_AT_ONCE, _PATHS_IN_ALL, _MOST_KEPT = 2**16, 2**21, 2**22
_FEWEST_DRAWS, _MOST_DRAWS = 256, 2**14
# In compiled steps of one path, of which a core takes some four million a second: what the
# default draws may cost, and where the fewest give up on stops that cannot be skipped.
_USUAL_WORK, _MOST_WORK = 2e7, 2e8
_PILOT_PATHS, _PILOT_STOPS = 256, 4096


@float64
def forecast(
    model: ModelLike,
    data: Histories | None = None,
    *,
    next: int | None = None,
    horizon: float | None = None,
    plug_in: bool = False,
    policy: Policies = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: Seed = 0,
) -> Forecast:
    """Forecast when each system fails next, and how often it fails within a horizon.

    Each system is simulated from the end of its record, given that it has run until then. There is
    no planned maintenance unless a `policy` is given, even if the log has some.

    Args:
        model: A fit, a posterior, an average or a model.
        data: The systems to continue. The default is those fitted, or for a model one new system.
            Systems that are retired or long silent are left out, with a warning.
        next: How many failures to forecast for each system. It is 1 if there is no horizon either.
        horizon: Count the failures within this time of the end of each system's record.
        plug_in: Take the estimates for the truth, which makes the bands too narrow.
        policy: The planned maintenance from now on: a policy or a list of them.
        level: The probability that each band holds the outcome.
        draws: The number of simulated futures of each system. The default is 16,384, or down to 256
            for a large fleet or many events.
        seed: Fixes the random draws, so that a call repeats.

    Returns:
        A `Forecast`, with the times in `next` and the counts in `counts`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> found = jrp.forecast(model, draws=1024)
        >>> round(float(found.next["median"][0]))
        86
    """
    evidence = evidence_of(model, "forecasts")
    if is_traced(evidence.values, data):
        raise ModelError("forecast cannot run inside jit, vmap or grad. Use model.next_gap there.")
    check_level(level)
    if next is not None or horizon is None:
        check_count("next", next := 1 if next is None else next)
    if horizon is not None:
        check_positive("horizon", horizon)
    fitted, (data, left_out) = evidence.data, in_service(_systems_to_continue(evidence, data))
    if data is None:
        raise ModelError(" ".join(["No system is left to forecast.", *left_out]))
    in_all, by_default = 2 ** int(math.log2(1 + _PATHS_IN_ALL / data.num_systems)), draws is None
    draws = min(max(in_all, _FEWEST_DRAWS), _MOST_DRAWS) if draws is None else draws
    check_count("draws", draws, least=2)
    draws, next = int(draws), int(next or 0)
    slots = max(_PATHS_AT_ONCE // (draws * (1 + next // 64)), 1)
    slots = min(slots, 2 ** (data.num_systems - 1).bit_length())
    starts = range(0, data.num_systems, slots)
    # Each thread sorts its systems' draws; the tables, and a total for each batch, remain.
    held = (
        min(cores(), len(starts))
        * slots
        * draws
        * (4 * next + 50 + 4 * len(evidence.space.model.modes))
        + 2 * len(starts) * draws
    )
    check_room("this forecast", held + 30 * data.num_systems * next, "next (--next)", "draws")

    plug_in = plug_in or not evidence.is_uncertain
    repairs = evidence.repairs() if fitted else dataclasses.replace(evidence, data=data).repairs()
    *streams, for_parameters, for_pilot = random_streams(seed, len(starts) + 2)
    sets = min(
        draws,
        512 if data.num_rows > 20_000 else 1024 if evidence.average or evidence.by_mode else 4096,
    )
    drawn = evidence.point() if plug_in else evidence.draws(sets, for_parameters)
    continued = dataclasses.replace(evidence, data=data)
    course, families, _ = continued.families(drawn, policy, repairs)
    stops = max(int(_MOST_WORK / _FEWEST_DRAWS) // data.num_systems, _PILOT_STOPS) + 64 * next
    question = Question(
        course,
        smooth=all(_is_smooth(each, course) for each in evidence.spaces),
        next=next,
        horizon=-math.inf if horizon is None else horizon,
        draws=draws,
        most_stops=stops if horizon is None else max(stops, MOST_EVENTS),
    )
    known = {label: at for at, label in enumerate(fitted.systems)} if fitted else {}
    positions = range(data.num_systems) if data is fitted else [*map(known.get, data.systems)]

    def values_for(family: Family, chosen: np.ndarray) -> np.ndarray:
        if evidence.posterior is None or not evidence.by_system:
            return thinned(family.values, drawn.size)[None]
        wiring = continued.course(policy, repairs)[1]
        each = (evidence.posterior.parameter_draws(positions[at]) for at in chosen)
        kept = (np.median(own, axis=0)[None] if plug_in else thinned(own, sets) for own in each)
        return np.stack([wiring.numbers(own) for own in kept])

    def present(index: int) -> list[Present]:
        chosen = np.arange(data.num_systems)[starts[index] : starts[index] + slots]
        some, presents = data.select(chosen), []
        for family in families:
            own = values_for(family, chosen)
            own, share = np.resize(own, (slots, *own.shape[1:])), len(family.values) / drawn.size
            rows = rows_for(family.space.model, some)
            presents.append(present_of(family.wiring, share, some, rows, own))
        return presents

    first = present(0)
    if by_default:
        question = question._replace(draws=_affordable(question, first, data, for_pilot))
    keep = data.num_systems * next * question.draws <= _MOST_KEPT

    def run(index: int) -> Columns:
        futures = simulate_futures(question, present(index) if index else first, streams[index])
        return digest(futures, level, keep)

    parts = list(in_parallel(run, range(len(starts))))
    found = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    if np.all(found["undefined"] > 0.5):
        raise ModelError(f"The future cannot be simulated: {NEGATIVE_INTENSITY}")
    total = None if horizon is None else found["total"].sum(axis=0)
    fleet = None if total is None else figures(total, level, counts=True)
    times = time_columns(data, found, next) if next else {}
    counts = count_columns(data, found) if horizon is not None else {}
    doubts = warnings_about(data, found, times, counts)
    modes, wanted = evidence.space.model.modes, (next > 0, horizon is not None)
    return Forecast(
        _modes=mode_tables(data, found, modes, level, wanted) if modes else None,
        name=evidence.name,
        data=data,
        horizon=horizon,
        fleet=None if fleet is None else {key: value.item() for key, value in fleet.items()},
        level=level,
        plug_in=plug_in,
        time_draws=found["waits"] + data.end[:, None, None] if keep and next else None,
        fleet_draws=total,
        warnings=(*evidence.warnings, *left_out, *drawn.warnings, *doubts),
        _next=Table(times),
        _counts=Table(counts),
        assumptions=_assumptions(evidence, data, plug_in, question, len(repairs), draws),
    )


def _is_smooth(space: Space, course: Course) -> bool:
    """A user's rule or dynamics may do anything at the next stop, whatever it did so far."""
    structure = space.structure
    planned = (label for policy in course.policies for label, _ in policy.action)
    return not structure.has_own_parts or all(structure.kijima(x, True) for x in planned)


def _affordable(
    question: Question, some: list[Present], data: Histories, stream: np.random.Generator
) -> int:
    """The draws for each system, fewer if a pilot's count of the work says so."""
    draws, stops = (
        max(_PILOT_PATHS // some[0].clock.size, 1),
        min(question.most_stops, _PILOT_STOPS),
    )
    pilot = simulate_futures(question._replace(draws=draws, most_stops=stops), some, stream)
    each = pilot.work / max(np.sum(np.isnan(pilot.abandoned)), 1)
    affordable = max(
        _USUAL_WORK / (each * question.course.breadth * data.num_systems), _FEWEST_DRAWS
    )
    return min(question.draws, 2 ** int(math.log2(affordable)))


def _systems_to_continue(evidence: Evidence, data: Histories | None) -> Histories:
    data = evidence.data if data is None else data
    if data is None:
        if names := evidence.space.model.covariate_names:
            raise ModelError(f"The model uses {listing(names)}. Give data that have them.")
        new = Histories.from_times(np.zeros(0), end=0.0)
        return dataclasses.replace(new, actions=(), preventive=())
    check_histories(data)
    for space in evidence.spaces:
        rows_for(space.model, data)  # Raises if the model does not suit these data.
    return data


def _assumptions(
    evidence: Evidence,
    data: Histories,
    plug_in: bool,
    question: Question,
    kinds: int,
    usual_draws: int,
) -> str:
    bands = "leave out" if plug_in else "include"
    what = (
        "the parameters"
        if (evidence.average or evidence.by_mode) is None
        else "the model and its parameters"
    )
    sentences = [
        f"The bands {bands} the uncertainty of {what}.",
        "Every system runs on from the end of its record"
        if data.num_systems > 1
        else "The system runs on",
    ]
    modes = evidence.space.model.modes
    planned = any(not isinstance(each, WhenItHappens) for each in question.course.policies)
    if PLANNED in modes:
        more = ", and those of the given policy" if planned else ""
        sentences[1] += f" with planned stops that come as the model says{more}."
    else:
        sentences[1] += " under the given policy." if planned else " with no planned maintenance."
        if not planned and is_pm(data).any():
            sentences.append("The PM in the log is not continued unless a policy is given.")
    if RETIRED in modes:
        sentences.append("A system may be retired, and then never fails again.")
    if kinds > 1 and not (modes and data.mode is None):
        sentences.append("Actions at failures keep their observed frequencies.")
    if evidence.covariate_names:
        sentences.append("Covariates keep their last values.")
    if question.draws < usual_draws:
        sentences.append(
            f"With so many events, each system was simulated only {question.draws:,} times."
        )
    return " ".join(sentences)
