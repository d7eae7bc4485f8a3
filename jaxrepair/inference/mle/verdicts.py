"""The reasons behind a fit's status, in plain words."""

import math

import numpy as np

from jaxrepair._display import counted, listing
from jaxrepair.data.histories import Histories
from jaxrepair.data.ties import bare_ties
from jaxrepair.inference.mle.search.solutions import FAILED, UNBOUNDED, Solution
from jaxrepair.inference.space import NO_CURVATURE, Space
from jaxrepair.models.catalogue import component_classes
from jaxrepair.models.modes.naming import notes_on_modes
from jaxrepair.models.modes.process import history_of
from jaxrepair.models.penalties import WEIGHT_SPREAD, WeightDecay, penalised_parts

_TIE_REMEDY = 'Read the data with ties="merge" or ties="censor" (--ties) to treat them otherwise.'
_PARTS_REMEDY = (
    'They are other parts of one stop. Give modes="own" (--modes own), or to merge them, read the '
    "data without naming the column of parts."
)
_FEW_FAILURES = 10


def explain(space: Space, data: Histories, solution: Solution) -> tuple[str, ...]:
    """Every warning that one fit should carry."""
    failures = data.num_failures
    warnings = reasons(space, solution, failures) + space.undeclared_weights
    tied = bare_ties(data)
    warnings = notes_on_modes(space.model.modes, data) + warnings
    if space.parts:
        # Two parts may well fail together. A tie is one within a mode's own histories.
        own = (history_of(space.model, data, mode) for mode in space.parts if tied.any())
        tied &= np.isin(data.source_row, [r for x in own for r in x.source_row[bare_ties(x)]])
    if tied.any():
        rows = listing(np.asarray(data.source_row)[tied])
        kept = "" if solution.status >= UNBOUNDED else ", and this is the best regular maximum"
        by_part = data.same_stop is not None and np.all(np.asarray(data.same_stop)[tied])
        warnings.append(
            f"A failure comes no time after the previous event, at row {rows}. Such ties can make "
            f"the likelihood infinite at age zero; they were kept{kept}. "
            + (_PARTS_REMEDY if by_part else _TIE_REMEDY)
        )
    if solution.status >= UNBOUNDED:
        return tuple(warnings)

    warnings += _limits_of_inference(space, solution)
    if space.structure.always_spikes:
        warnings.append(
            "This baseline's likelihood grows without limit as one part narrows onto a single "
            "failure. The fit is the best regular maximum that was found."
        )
    for name, variance, (lower, upper) in zip(
        space.names, np.diagonal(solution.covariance), space.bounds, strict=True
    ):
        if variance > ((upper - lower) / 2) ** 2:
            warnings.append(
                f"The data say little about {name}: its standard error is over half its range."
            )
    if len(space.free) <= failures < _FEW_FAILURES:
        warnings.append(
            f"With only {counted(failures, 'failure')}, the estimates are biased and their "
            "intervals are rough."
        )
    if solution.partly_undefined and any(
        upper > each.constraint.upper
        for each, (_, upper) in zip(space.free, space.bounds, strict=True)
    ):
        warnings.append(
            "For the largest q the virtual age overflows float64, so that part of the range was "
            "not searched."
        )
    if not np.all(data.observed):
        warnings.append(
            "Some stretches, such as those before a late entry, were not observed. The systems "
            "are taken to have aged through them with no repair, which is exact under minimal "
            "repair and an assumption under any other rule."
        )
    return tuple(warnings)


def _limits_of_inference(space: Space, solution: Solution) -> list[str]:
    """What a penalty, or a search with no Hessian, means for errors and criteria."""
    found = []
    if space.is_large:
        unknown = math.isnan(space.effective_parameters(solution.values, solution.covariance))
        found.append(
            f"{NO_CURVATURE} The fit is a local maximum, the best from a few starts."
            + (" AIC, AICc and BIC do not apply; compare it on other data." if unknown else "")
        )
    elif space.is_penalised:
        found.append(
            "The likelihood is penalised. Standard errors and intervals treat the penalty as a "
            "prior, and can be too narrow on small data. AIC, AICc and BIC count effective "
            "parameters."
        )
    if space.has_network and any(isinstance(x, WeightDecay) for x in penalised_parts(space.model)):
        found.append(
            "The network has no penalty of its own, so its weights were penalised as if normal "
            f"with a deviation of {WEIGHT_SPREAD:g}. To change that, define penalty()."
        )
    return found


def _has_own_baseline(space: Space) -> bool:
    baselines = space.structure.baselines.values()
    return any(type(each) not in component_classes().values() for each in baselines)


def reasons(space: Space, solution: Solution, failures: int) -> list[str]:
    """Why the status is not `converged`."""
    names = np.array(space.names, object)
    if failures == 0:
        return ["There is no failure to fit."]
    found = []
    if failures < len(names) and not (space.is_large and space.is_penalised):
        found.append(
            f"{counted(failures, 'failure')} cannot determine {len(names)} parameters. Choose a "
            "model with fewer, such as hpp, or pool more systems."
        )
    if solution.status == UNBOUNDED:
        moves = [
            f"{name} goes to {space.bounds[index][int(side > 0)]:g}"
            for index, (name, side) in enumerate(zip(names, solution.runaway, strict=True))
            if side
        ]
        moves[3:] = ["others follow"] if moves[3:] else []
        how = f"it grows without limit as {' and '.join(moves)}" if moves else "it is not finite"
        found.append(
            f"The likelihood has no maximum: {how}. Ties, gaps that are all alike, and a part of "
            "the model that only one gap informs all do this. The values are where the search "
            "stopped, not estimates; choose a simpler model."
        )
    elif solution.status == FAILED:
        why = (
            "The likelihood is undefined for some values, where an intensity or an age turns "
            "negative or overflows, and the best point may lie at that edge. "
            if solution.partly_undefined
            else ""
        )
        if space.model.covariate_names:
            why += "Centre any covariate whose zero is far from its values. "
        if _has_own_baseline(space) and any(each.constraint.closed for each in space.free):
            why += "If the hazard has jumps or kinks, smooth them, or fix the rule's parameters. "
        if space.is_large:
            why += (
                "A network needs a smooth activation (tanh, not relu), inputs of about 1 in size, "
                "and perhaps a stronger penalty(). "
            )
        found.append(
            f"The search did not settle at a maximum. {why}The values are not estimates; choose "
            "a simpler model, or narrow it with bounds= or fixed=."
        )
    elif not found:
        advice = ", where a standard error means nothing; use its profile interval"
        advice = "" if space.is_large else advice
        for index in np.flatnonzero((solution.face != 0) & ~solution.flat):
            bound = space.bounds[index][int(solution.face[index] > 0)]
            found.append(f"{names[index]} is on its bound, {bound:g}{advice}.")
        if solution.flat.any():
            found.append(
                f"The data cannot determine {listing(names[solution.flat])}: other values fit as "
                "well, so the one shown is arbitrary. Fix it, or choose a simpler model."
            )
    return found
