"""The likelihood-ratio test, with the right null law on a bound."""

import functools
from concurrent.futures import Executor

import numpy as np

from jaxrepair._display import listing
from jaxrepair._random import Seed
from jaxrepair.data.cautions import with_cautions
from jaxrepair.errors import ModelError
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, HypothesisTest, chi_square_tail
from jaxrepair.inference.checks.large_sample import trust_in_the_law
from jaxrepair.inference.checks.nesting import find_nesting
from jaxrepair.inference.checks.sequential import Stopping
from jaxrepair.inference.mle.by_mode import Labelling, labelling, shared_modes
from jaxrepair.inference.mle.fit_record import FitRecord, check_usable
from jaxrepair.inference.mle.fitting import same_events
from jaxrepair.inference.resampling.bootstrapping import likelihood_ratios

# Two maxima that differ by less than this are the same one.
_SAME = 1e-6
# A larger model that falls this far short of the null cannot contain it, whatever the search lost.
_SEARCH_ERROR = 1e-3


def lrt(
    null: FitRecord,
    fit: FitRecord,
    *,
    method: str = "auto",
    draws: int | None = None,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> HypothesisTest:
    """Test a fit against that of a special case of its model, by their likelihood ratio.

    With modes of failure the p-value is simulated unless `method` is "chi2". That tests "own"
    against "all", or a pooled fit against either.

    Args:
        null: The fit of the smaller model.
        fit: The fit of the larger model, to the same data.
        method: How the p-value is found:

            - "asymptotic" finds where the null lies in the larger model. Inside the bounds it uses
              χ², and with one parameter on a bound an even mixture of two χ². With several on a
              bound, or with one that the null leaves without effect, it simulates.
            - "auto" also simulates where those distributions reject too often, which is with few
              failures and for a null of minimal repair.
            - "bootstrap" always simulates, and so also suits models that are not nested.
            - "chi2" uses χ² without checking that it applies.
        draws: How many data sets to simulate. By default the test stops once its verdict at the
            5% level is clear, after 499 at most.
        seed: A whole number or a JAX key. The same seed gives the same result.
        executor: Any `concurrent.futures` executor. By default there is a thread for each core.
        progress: Whether to show a bar on standard error. By default it shows on a long run at a
            terminal.

    Returns:
        A `HypothesisTest`, whose `method` says which distribution was used.

    Example:
        >>> data = jrp.datasets.load("transformers")
        >>> test = jrp.lrt(jrp.fit("hpp", data), jrp.fit("renewal", data))
        >>> test.method, round(test.statistic, 1)
        ('χ² on 1 df', 16.1)
    """
    if method not in ("auto", "asymptotic", "chi2", "bootstrap"):
        raise ModelError(
            f"There is no method {method!r}. Choose auto, asymptotic, chi2 or bootstrap."
        )
    for each in (null, fit):
        check_usable(each, "likelihood-ratio test")
    if not same_events(null.data, fit.data):
        raise ModelError(
            "The two fits are of different data. Fit both models to the same histories."
        )
    spaces = (null.space, fit.space)
    if method != "bootstrap" and any(x.is_penalised or x.is_large for x in spaces):
        raise ModelError(
            "The χ² law does not hold for a model with a penalty or with many weights. Use "
            'method="bootstrap".'
        )
    modes = shared_modes([null, fit])
    if modes and not fit.space.parts:
        raise ModelError("A pooled model is the smaller one. Give it first.")
    pools = bool(modes) and not null.space.parts
    labels = labelling(fit.data, modes) if pools else Labelling()
    statistic = 2 * (fit.loglik - null.loglik - labels.loglik)
    df = len(fit.free) - len(null.free) - labels.parameters
    if modes and method in ("auto", "asymptotic"):
        # Neither of "own" and "all" is a case of the other, and each mode has bounds of its own.
        method = "bootstrap"
    statistic = 0.0 if abs(statistic) < _SAME else statistic
    on_bound: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    if method != "bootstrap":
        nesting = find_nesting(null, fit) if method != "chi2" and df > 0 else None
        if df <= 0 or (method != "chi2" and nesting is None) or statistic < -_SEARCH_ERROR:
            raise ModelError(
                f"{null.name} was not found to be a special case of {fit.name}. Give the smaller "
                'model first; for models that are not nested use compare, or method="bootstrap".'
            )
        if nesting is not None:
            on_bound = nesting.on_bound
            holds, doubts = trust_in_the_law(null, fit, on_bound=bool(on_bound))
            if len(on_bound) > 1 or not nesting.unique or (method == "auto" and not holds):
                method = "bootstrap"

    warnings: list[str] = []
    used = None
    if method == "bootstrap":
        stopping = Stopping.of(draws)
        simulate = functools.partial(likelihood_ratios, null, fit, stopping.most, seed, executor)
        outcome = stopping.run(
            lambda enough: simulate(progress, enough=enough),
            lambda ratios: int(np.sum(ratios >= statistic - _SAME)),
        )
        p_value, used, law = (
            outcome.p_value,
            outcome.draws,
            outcome.describe("parametric bootstrap"),
        )
        warnings += outcome.warnings
    else:
        p_value, law = chi_square_tail(statistic, df), f"χ² on {df} df"
        if on_bound:
            p_value = (p_value + chi_square_tail(statistic, df - 1)) / 2
            law = f"half χ² on {df - 1} df and half on {df}, as {listing(on_bound)} is on a bound"
        warnings += doubts
        if null.status != "converged":
            warnings.append(
                f"The null's own fit has the status {null.status}, so this law is only roughly "
                'right. Use method="bootstrap".'
            )
    verdict = (
        "fits significantly better than"
        if p_value <= SIGNIFICANT
        else "is not significantly better than"
    )
    return HypothesisTest(
        name=f"Likelihood-ratio test of {null.name} against {fit.name}",
        statistic=statistic,
        p_value=float(p_value),
        df=df,
        conclusion=f"{fit.name} {verdict} {null.name}.",
        warnings=with_cautions(fit.data.cautions, warnings),
        method=law,
        draws=used,
    )
