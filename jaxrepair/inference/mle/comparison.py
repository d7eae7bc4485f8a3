"""Several models on the same data, ranked."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxrepair._display import Result, Table, counted, listing, paragraph, sections
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.by_mode import Labelling, labelling, shared_modes
from jaxrepair.inference.mle.fit_record import criterion as score_of
from jaxrepair.inference.mle.fit_record import own_warnings
from jaxrepair.inference.mle.fitting import fit_space, same_events
from jaxrepair.inference.posing import make_space
from jaxrepair.models.processes import Process

USUAL_MODELS = ("renewal", "nhpp", "kijima1", "kijima2", "mixed")
_CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}
# The customary difference below which a criterion does not tell two models apart.
_TIE = 2.0
_LABELLED = (
    "Here a pooled model also has a constant share for each mode, so that all explain the same "
    "data."
)
_UNRANKED = (
    "Its number of parameters is not known, so no criterion can rank it. Compare log_prob on "
    "histories that were not fitted."
)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Fits of the same data, the best first. `compare` makes one.

    You can iterate over it, and index it by rank or by a model's name.

    Attributes:
        fits: The fits, in the order of the criterion.
        criterion: "aic", "aicc" or "bic".
    """

    fits: tuple[Fit, ...]
    criterion: str
    # What is added to the pooled fits, if others have modes.
    _labels: Labelling | None = None

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, key: int | str) -> Fit:
        if not isinstance(key, str):
            return self.fits[key]
        exact = [fit for fit in self.fits if fit.name == key]
        found = exact or [fit for fit in self.fits if fit.space.model_name == key]
        if len(found) != 1:
            raise KeyError(f"{key!r} does not name one of {listing(f.name for f in self.fits)}.")
        return found[0]

    @property
    def best(self) -> Fit:
        """The fit with the lowest criterion."""
        return self.fits[0]

    @property
    def tied(self) -> tuple[Fit, ...]:
        """The fits within 2 of the best by the criterion, which the data cannot tell from it."""
        return tuple(fit for fit, behind in zip(self, self._behind(), strict=True) if behind < _TIE)

    @property
    def simplest(self) -> Fit:
        """Among the fits tied with the best, the one with the fewest parameters."""
        return min(self.tied or self.fits[:1], key=self._size)

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        """The warnings of all the fits, each with the names of the models that it concerns."""
        names: dict[str, list[str]] = {}
        for fit in self:
            unranked = (_UNRANKED,) if math.isnan(fit.aic) else ()
            for warning in own_warnings(fit) + unranked:
                names.setdefault(warning, []).append(fit.name)
        own = (f"{listing(models)}: {warning}" for warning, models in names.items())
        return with_cautions((each for fit in self for each in fit.data.cautions), own)

    def _added(self, fit: Fit) -> Labelling:
        return Labelling() if self._labels is None or fit.space.parts else self._labels

    def _size(self, fit: Fit) -> float:
        return fit.effective_parameters + self._added(fit).parameters

    def _score(self, fit: Fit, name: str) -> float:
        return score_of(fit, name, *self._added(fit))

    def _behind(self) -> list[float]:
        scores = [self._score(fit, self.criterion) for fit in self]
        return [score - scores[0] if math.isfinite(score) else math.inf for score in scores]

    def _tabulate(self) -> Table:
        behind = self._behind()
        weights = np.exp(-np.array(behind) / 2)
        columns = {
            "model": [fit.name for fit in self],
            "parameters": [self._size(fit) for fit in self],
            "loglik": [fit.loglik + self._added(fit).loglik for fit in self],
            **{key: [self._score(fit, key) for fit in self] for key in _CRITERIA},
            "behind": behind,
            "weight": weights / max(weights.sum(), 1.0),
            "status": [fit.status for fit in self],
        }
        formats = dict.fromkeys(("loglik", *_CRITERIA, "behind", "weight"), ".2f")
        note = "" if self._labels is None else _LABELLED
        return Table(columns, index=True, headings=_CRITERIA, formats=formats, note=note)

    def to_dict(self, *, level: float = 0.95) -> dict[str, Any]:
        """The comparison as `jaxrepair compare --json` gives it.

        Args:
            level: The confidence level of the fits' intervals.
        """
        found = {"criterion": self.criterion, "models": [fit.to_dict(level=level) for fit in self]}
        return found if self._labels is None else found | {"ranking": self._tabulate().records()}

    def summary(self, *, level: float = 0.95) -> str:
        """The ranking, each model's estimates, and the best fit in full.

        Args:
            level: The confidence level of the intervals.
        """
        title = (
            f"{counted(len(self), 'model')} fitted to "
            f"{counted(self.best.data.num_failures, 'failure')}, by {_CRITERIA[self.criterion]}"
        )
        best = self.best.summary(level=level) if self.best.has_maximum else None
        rows = [
            (fit.name if index == 0 else "", name, fit.params[name], *interval)
            for fit in self.fits[1:]
            if best and fit.has_maximum and not fit.space.is_large
            for index, (name, interval) in enumerate(fit.confint(level=level).items())
        ]
        header = ["other models", "parameter", "estimate", "lower", "upper"]
        others = Table.of_rows(header, rows, level=level) if rows else None
        return sections(title, self._tabulate(), paragraph(self.verdict()), best, others)

    def verdict(self) -> str:
        """Which model is best, and whether the data can tell."""
        if not self.tied:
            return "No model can be ranked on these data; see the warnings."
        if len(self.tied) == 1:
            return f"{self.best.name} fits best." if len(self) > 1 else ""
        simpler = (
            "" if self.simplest is self.best else f" The simplest of these is {self.simplest.name}."
        )
        return (
            f"{self.best.name} fits best, but the data cannot tell it from "
            f"{listing(fit.name for fit in self.tied[1:])}, less than 2 behind.{simpler}"
        )


def compare(
    models: Sequence[str | Process | Fit],
    data: Histories,
    *,
    criterion: str = "aic",
    **options: Any,
) -> Comparison:
    """Fit several models to the same data, and rank them by an information criterion.

    Beside a model with modes, a pooled one is scored as if it gave each mode a constant share of
    the failures, so that both explain the same data.

    Args:
        models: A list of names, models, and fits of the same data. To compare different options,
            fit those models first.
        data: The histories.
        criterion: "aic", "aicc" or "bic". The last two take the number of failures as the sample
            size.
        **options: Those of `fit`, for the models that are not fitted yet.

    Returns:
        A `Comparison`.

    Example:
        >>> data = jrp.datasets.load("transformers")
        >>> jrp.compare(["renewal", "nhpp", "kijima2"], data).best.name
        'kijima2'
    """
    if criterion not in _CRITERIA:
        raise ModelError(f"There is no criterion {criterion!r}. Choose {listing(_CRITERIA)}.")
    if isinstance(models, str) or not models:
        raise ModelError(f"Give a list of models, such as {list(USUAL_MODELS)}.")
    fits = [model for model in models if isinstance(model, Fit)]
    if not all(same_events(fit.data, data) for fit in fits):
        raise ModelError(
            "A fit in the list is of other data. Fit all models to the same histories."
        )
    models = [x for i, x in enumerate(models) if not (isinstance(x, str) and x in models[:i])]
    spaces = [make_space(model, data, **options) for model in models if not isinstance(model, Fit)]
    fits += [fit_space(space, data) for space in spaces]

    modes = shared_modes(fits)
    mixed = modes and not all(fit.space.parts for fit in fits)
    unranked = Comparison((), criterion, labelling(data, modes) if mixed else None)

    def rank(fit: Fit) -> tuple[float, bool, int]:
        score = unranked._score(fit, criterion)
        return (
            math.inf if math.isnan(score) else round(score, 5),
            not fit.has_maximum,
            len(fit.free),
        )

    fits.sort(key=rank)
    return dataclasses.replace(unranked, fits=tuple(fits))
