"""Simulate, then refit: how well a design estimates a model, and how often a test rejects."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxrepair._checks import check_count, check_level, normal_quantile
from jaxrepair._display import listing
from jaxrepair._precision import Values, float64
from jaxrepair._random import Seed, random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.mle.search.solutions import STATUSES, UNBOUNDED, Solution
from jaxrepair.inference.posing import make_space
from jaxrepair.inference.resampling import replicates
from jaxrepair.inference.resampling.bootstrapping import replicate_caveats
from jaxrepair.inference.resampling.replicates import Batch, Source
from jaxrepair.inference.space import Space
from jaxrepair.inference.studies.power import Rejections, rejection_rates
from jaxrepair.inference.studies.study_result import SimulationStudy
from jaxrepair.models.one_model import ModelLike, OneModel, one_model
from jaxrepair.models.processes import Process
from jaxrepair.models.simulation.policy import Actions, Policies
from jaxrepair.models.simulation.simulating import simulate

_Quantities = Mapping[str, Callable[[Process], ArrayLike]]


@float64
def simulation_study(
    model: ModelLike,
    *,
    systems: int | None = None,
    events: int | None = None,
    until: ArrayLike | None = None,
    policy: Policies = None,
    actions: Actions | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    fit: str | Process | None = None,
    null: str | Process | None = None,
    quantities: _Quantities | None = None,
    method: str = "wald",
    draws: int = 1000,
    null_draws: int | None = None,
    level: float = 0.95,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> SimulationStudy:
    """Simulate many data sets from a model, refit each, and score the estimates and a test.

    Args:
        model: The true model. A fit, or a posterior at its medians, is simulated like its own data
            unless a design is given.
        systems, events, until, policy, actions, covariates: The design of each data set, as in
            `simulate`.
        fit: The model to fit, as a name or a model. By default it is the true one's kind, which
            is searched without the true values.
        null: A special case of the fitted model, to test by likelihood ratio at 1 - `level`. The
            test is that of `lrt` with `method="asymptotic"`. A name takes those of the `options`
            that apply to it.
        quantities: Functions of a model by name, written with `jax.numpy`, to score beside the
            parameters. Their intervals are the estimate ± z·se.
        method: The parameters' intervals, which are "wald" or "profile" as in `Fit.confint`.
        draws: How many data sets to simulate.
        null_draws: How many more to simulate from the null, at the median of its estimates, to
            find the test's size. By default there are as many as `draws`, and 0 skips them.
        level: The confidence level of the intervals.
        seed: A whole number or a JAX key. The same seed gives the same result.
        executor: Any `concurrent.futures` executor. By default there is a thread for each core.
        progress: Whether to show a bar on standard error. By default it shows on a long run at a
            terminal.
        **options: Those of `fit`, for the fitted model.

    Returns:
        A `SimulationStudy`.

    Example:
        >>> truth = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> study = jrp.simulation_study(truth, events=50, draws=200)
        >>> bool(study.to_frame().loc["shape", "bias"] > 0)
        True
    """
    check_level(level)
    check_count("draws", draws, least=2)
    null_draws = draws if null_draws is None else null_draws
    check_count("null_draws", null_draws, least=0)
    if method not in ("wald", "profile"):
        raise ModelError(f"There is no method {method!r}. Choose wald or profile.")
    design: dict[str, Any] = {
        "systems": systems,
        "events": events,
        "until": until,
        "policy": policy,
    }
    design |= {"actions": actions, "covariates": covariates}
    subject = one_model(model, "simulation study", warn=False)
    truth = subject.model
    source_of, example = _plan(subject, {k: x for k, x in design.items() if x is not None})
    if isinstance(model, FitRecord | PosteriorRecord) and fit is None and not options:
        space = model.space
    else:
        # The truth is no start for the search, since no user's fit would have it.
        space = make_space(truth if fit is None else fit, example, **options)
        space = dataclasses.replace(space, has_start=space.has_start and fit is not None)
    smaller = None if null is None else _null_space(null, space, example, options)
    quantities = dict(quantities or {})
    if clash := set(quantities) & set(space.names):
        raise ModelError(f"The quantity {listing(clash)} has a parameter's name. Rename it.")

    known = truth.params
    true = np.array([known.get(name, np.nan) for name in space.names], float)
    true_quantities = [_one_number(name, each(truth)) for name, each in quantities.items()]
    seeds = random_streams(seed, 1)[0].integers(2**63, size=2).tolist()
    spaces = (replicates.portable(space), smaller and replicates.portable(smaller))
    analyse = functools.partial(_analyse, *spaces, true, method, normal_quantile(level))
    found = replicates.replicate(source_of(truth), analyse, draws, seeds[0], executor, progress)

    full, usable = found.full, found.full.status[:, None] < UNBOUNDED
    values, errors = _derived(space, quantities, full)
    with np.errstate(invalid="ignore"):
        miss = np.abs(values - true_quantities) - normal_quantile(level) * errors
    columns = (
        (full.values, values),
        (np.sqrt(np.diagonal(full.covariance, axis1=1, axis2=2)), errors),
        (found.covered, np.where(np.isnan(miss), np.nan, miss <= 0)),
    )
    estimates, errors, covered = (np.where(usable, np.hstack(pair), np.nan) for pair in columns)
    warnings = [*subject.caveats, *replicate_caveats(space.names, full)]
    if unknown := [name for name in space.names if name not in known]:
        warnings.append(f"The true model has no {listing(unknown)}, so that is not scored.")
    ranges = zip(space.names, true, space.bounds, strict=True)
    if outside := [name for name, value, (low, high) in ranges if value < low or value > high]:
        warnings.append(
            f"The true {listing(outside)} is outside the range that the fits search, so no "
            "interval covers it. Widen that with q_max= or bounds=."
        )
    if lacking := np.sum(usable[:, 0] & np.isnan(miss).any(axis=1)):
        warnings.append(
            f"In {lacking:,} replicates a quantity had no value or no standard error; its figures "
            "are those of the others."
        )

    def under_null(null_model: Process) -> np.ndarray:
        analyse, source = replicates.ratios(smaller or space, space), source_of(null_model)
        return replicates.replicate(source, analyse, null_draws, seeds[1], executor, progress)

    test = Rejections()
    if smaller is not None:
        simulator = under_null if null_draws else None
        test = rejection_rates((smaller, space), (found.null, full), example, level, simulator)
    return SimulationStudy(
        model=space.name,
        level=level,
        truth=dict(
            zip([*space.names, *quantities], [*true.tolist(), *true_quantities], strict=True)
        ),
        _estimates=estimates,
        _errors=errors,
        _covered=covered,
        statuses=np.array(STATUSES)[full.status],
        null=None if smaller is None else smaller.name,
        **test._replace(warnings=(*warnings, *test.warnings))._asdict(),
    )


def _plan(truth: OneModel, design: dict[str, Any]) -> tuple[Callable[[Process], Source], Histories]:
    """The source of data for any model under this design, and one data set from the truth."""
    if truth.data is not None and not design:
        return functools.partial(replicates.simulated_like, data=truth.data), truth.data
    example = simulate(truth, **design)
    if truth.data is None:
        design.setdefault("actions", truth.repairs())
    design = jax.device_get(design | {"systems": example.num_systems})

    def source_of(model: Process) -> Source:
        draw = functools.partial(_draw, jax.device_get(OneModel(model, truth.data)), design)
        return Source(draw, example.num_systems, example.num_rows)

    return source_of, example


def _draw(model: OneModel, design: dict[str, Any], *, copies: int, seed: int) -> Histories:
    def each(values: Values) -> Values:
        return np.tile(values, copies) if np.ndim(values) else values

    wider = {
        "systems": design["systems"] * copies,
        "until": each(design.get("until")),
        "covariates": {name: each(x) for name, x in design.get("covariates", {}).items()},
    }
    return simulate(model, seed=seed, **design | wider)


def _null_space(
    null: str | Process, space: Space, data: Histories, options: dict[str, Any]
) -> Space:
    """The null, with those of the fitted model's options that apply to it."""
    shared = {key: x for key, x in options.items() if isinstance(null, str) or key == "q_max"}
    for key in ("fixed", "bounds", *(["baseline"] if null == "hpp" else [])):
        shared.pop(key, None)
    names = set(map(fold, make_space(null, data, **shared).names))
    for key in ("fixed", "bounds"):
        shared[key] = {k: x for k, x in (options.get(key) or {}).items() if fold(k) in names}
    smaller = make_space(null, data, **shared)
    if len(smaller.free) >= len(space.free):
        raise ModelError(
            f"The null, {smaller.name}, must have fewer parameters than {space.name}. Give a "
            "special case of the fitted model."
        )
    return smaller


class _Findings(NamedTuple):
    full: Solution
    null: Solution | None
    covered: np.ndarray


def _analyse(
    space: Space, null: Space | None, true: np.ndarray, method: str, z: float, batch: Batch
) -> _Findings:
    full, coordinates = batch.solve(space), space.coordinates()
    point = coordinates.point(full.values)
    errors = np.sqrt(np.diagonal(full.covariance, axis1=1, axis2=2))
    with np.errstate(all="ignore"):
        covered = np.abs(coordinates.point(true) - point) * coordinates.slope(point) <= z * errors
    possible = (coordinates.lower <= true) & (true <= coordinates.upper)
    by_profile = (np.isnan(errors) | (method == "profile")) & (full.status[:, None] < UNBOUNDED)
    for index in np.flatnonzero(by_profile.any(axis=0) & possible):
        # A profile interval holds the truth if the likelihood-ratio test keeps it.
        chosen = np.flatnonzero(by_profile[:, index])
        held = batch.select(chosen).solve(space.holding({space.names[index]: true[index]}))
        covered[chosen, index] = held.loglik >= full.loglik[chosen] - z**2 / 2
    return _Findings(
        full,
        None if null is None else batch.solve(null),
        np.where(np.isnan(true), np.nan, covered & possible),
    )


def _one_number(name: str, value: ArrayLike) -> float:
    if np.ndim(value):
        raise ModelError(f"The quantity {name} is an array. Give one function for each number.")
    return float(np.asarray(value))


def _derived(
    space: Space, quantities: _Quantities, found: Solution
) -> tuple[np.ndarray, np.ndarray]:
    """Each replicate's quantities, and their standard errors by the delta method."""
    if not quantities:
        return (np.zeros((len(found.status), 0)),) * 2

    def at(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        model = space.model_at(values)
        return (jnp.stack([jnp.asarray(each(model), float) for each in quantities.values()]),) * 2

    each = jax.jit(lambda values: jax.lax.map(jax.jacfwd(at, has_aux=True), values))
    slopes, values = jax.device_get(each(found.values))
    with np.errstate(all="ignore"):
        variance = np.einsum("dqi,dij,dqj->dq", slopes, np.nan_to_num(found.covariance), slopes)
        undetermined = ((slopes != 0) & found.flat[:, None]).any(axis=2)
        return values, np.sqrt(np.where(undetermined, np.nan, variance))
