"""From the predictions of pieces to the scores of gaps, on the origins common to all models."""

import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool

from jaxrepair._display import counted, listing, number
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.ties import bare_ties
from jaxrepair.errors import ModelError
from jaxrepair.inference.backtests.backtest_result import Backtest, Gaps, Scores
from jaxrepair.inference.backtests.calibration import Pit
from jaxrepair.inference.backtests.crps import Quadrature
from jaxrepair.inference.backtests.origins import Origins
from jaxrepair.inference.backtests.predicting import Predictions


def score(
    found: Mapping[str, Predictions],
    data: Histories,
    origins: Origins,
    quadrature: Quadrature,
    stream: np.random.Generator,
    plug_in: bool,
    warnings: list[str],
) -> Backtest:
    """The first of those `found` is the constant rate."""
    # A model that seldom has a maximum would leave few origins on which to compare the others.
    compared = {name: x for name, x in found.items() if 2 * x.made.sum() >= len(origins)}
    common = np.all([each.made for each in compared.values()], axis=0)
    pieces = origins.predicted
    pieces = pieces[common[origins.predicted_at[pieces]]] if compared else pieces[:0]
    if next(iter(found)) not in compared or not origins.pieces.failures[pieces].any():
        raise ModelError(
            "No failure is left that every model could predict, as happens when the gaps are all "
            "alike and the models have no maximum. Give fewer models, or another first."
        )
    uniform = stream.random(data.num_rows)
    rows, starts = np.unique(origins.row[pieces], return_index=True)
    failures = np.add.reduceat(origins.pieces.failures[pieces], starts)
    failed = np.logical_or.reduceat(origins.pieces.failed[pieces], starts)
    is_exact = failed & (origins.data.gap[rows] > 0)
    ranked = common[origins.predicted_at[quadrature.pieces]]
    places = np.searchsorted(rows, origins.row[quadrature.pieces[ranked]])

    def scores_of(name: str) -> Scores:
        each = found[name]
        log_score = np.add.reduceat(each.log_score[pieces], starts)
        lower = np.clip(1 - np.multiply.reduceat(each.at_most[pieces], starts), 0, 1)
        # Any other outcome has a probability and no density, and fills a range of that width.
        upper = np.minimum(lower + np.exp(np.where(is_exact, -np.inf, log_score)), 1)
        crps = np.full(rows.size, np.nan)
        crps[places] = each.crps[ranked]
        return Scores(log_score, Pit(lower, upper), crps)

    weights = np.zeros(rows.size)
    weights[places] = quadrature.weights[ranked]
    begins = origins.pieces.previous_time[pieces[starts]]
    origin = origins.predicted_at[pieces[starts]]
    gaps = Gaps(rows, origin, begins, failures, weights, uniform[rows])
    scores = {name: scores_of(name) for name in compared}
    caveats = _caveats(found, scores, common, origins, rows) + _about_ties(data, origins)
    return Backtest(
        data=data,
        origins=origins.cuts,
        dates=origins.dates(),
        first=int(origins.failures_known[0]),
        plug_in=plug_in,
        crps_horizon=quadrature.horizon,
        skipped={name: np.flatnonzero(~x.made).tolist() for name, x in found.items()},
        warnings=with_cautions(data.cautions, (*warnings, *caveats)),
        _gaps=gaps,
        _scores=scores,
    )


def _caveats(
    found: Mapping[str, Predictions],
    scores: Mapping[str, Scores],
    common: Bool[np.ndarray, " origins"],
    origins: Origins,
    rows: np.ndarray,
) -> list[str]:
    data, texts = origins.data, []
    labels = np.array(origins.dates() or [number(cut, 6) for cut in origins.cuts.tolist()])
    for name, each in found.items():
        if not each.made.all():
            effect = "No model is scored on those." if name in scores else "So it is not scored."
            texts.append(
                f"{name} has no maximum at {np.sum(~each.made)} of "
                f"{counted(common.size, 'origin')} ({listing(labels[~each.made], 4)}). {effect}"
            )
        if name in scores and (missed := scores[name].log_score == -math.inf).any():
            texts.append(
                f"{name} held what happened at row {listing(data.source_row[rows[missed]])} to be "
                "impossible, so its log score is minus infinity."
            )
    return texts


def _about_ties(data: Histories, origins: Origins) -> list[str]:
    if not (ties := bare_ties(data)).any():
        return []
    rows, gap = listing(np.asarray(data.source_row)[ties]), number(origins.data.gap[ties][0])
    return [
        f"A failure comes no time after the previous event, at row {rows}. A density can be zero "
        f"or infinite there, so the backtest takes each such gap to be {gap}, a quarter of the "
        'shortest early one. Read the data with ties="merge" or ties="censor" (--ties) to treat '
        "them otherwise."
    ]
