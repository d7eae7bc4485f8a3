"""The real data sets that come with the package."""

import contextlib
import dataclasses
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from jaxrepair._display import listing
from jaxrepair.data.cautions import Caution
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.reading.pipeline import read
from jaxrepair.data.reading.settings import with_settings
from jaxrepair.errors import DataError

__all__ = ["citation", "load", "names"]

_CITATIONS = {
    "boeing_7908": "Air conditioning of Boeing 720 plane 7908, with its overhaul, and 15 other "
    "first failures. Proschan (1963), as printed by Zantek et al. (2015).",
    "boeing_three": "Air conditioning of Boeing 720 planes 7909, 7911 and 8045. "
    "Proschan (1963), as printed by Dijoux and Liu (2018).",
    "offshore": "83 corrective and preventive interventions on an offshore compressor. "
    "Langseth and Lindqvist (2005), as printed by Ferreira (2016).",
    "transformers": "61 interventions on monophase and three-phase transformers. "
    "Cristino (2008), as printed by Ferreira (2016).",
    "windshield": "80 failures and services of aircraft windshields. "
    "Murthy, Xie and Jiang (2004), as printed by Ferreira (2016).",
}
_IN_HOURS = ("boeing_7908", "boeing_three")
# Ferreira's analyses count every intervention, so these do unless told otherwise.
_ALL_FAILURES = ("offshore", "transformers", "windshield")
_SEPARATE_LIVES = Caution(
    "data-set",
    "The windshield data are the lives of separate windshields, which their source strings "
    "together as one history. They reproduce its tables, but a trend, a forecast or a plan drawn "
    "from them means nothing.",
)
_PMS_AS_FAILURES = Caution(
    "data-set",
    "The offshore compressor's 83 \"failures\" include its PMs, as in the source's analysis, so "
    "these results describe all interventions. To keep the PMs apart, give failures=[] "
    "(--failures CM).",
)


def names() -> tuple[str, ...]:
    """The names that `load` and the command line accept."""
    return tuple(_CITATIONS)


def citation(name: str) -> str:
    """What a data set holds, and who published it."""
    if name not in _CITATIONS:
        raise DataError(f"There is no bundled data set {name!r}. Choose from {listing(names())}.")
    return _CITATIONS[name]


@contextlib.contextmanager
def opened(name: str, options: dict[str, Any]) -> Iterator[tuple[Path, dict[str, Any]]]:
    """A data set's file, and the options with which it is read."""
    citation(name)
    # Every record with no end row stopped at its last event.
    defaults = {"end": "own"} | ({"unit": "hours"} if name in _IN_HOURS else {})
    if name in _ALL_FAILURES and "failures" not in options:
        defaults["failures"] = "all"
    with resources.as_file(resources.files("jaxrepair.data") / "bundled" / f"{name}.csv") as path:
        yield path, defaults | with_settings(options)


def load(name: str, **options: Any) -> Histories:
    """A bundled data set. `options` are those of `read`.

    For offshore, transformers and windshield, `failures` is "all" unless it is given.
    `failures=[]` gives labels such as PM their usual meaning.
    """
    with opened(name, options) as (path, options):
        data = read(path, **options)
    caveats: tuple[Caution, ...] = ()
    if name == "windshield":
        caveats = (_SEPARATE_LIVES,)
    elif name == "offshore" and np.all(data.failed | (data.action == NO_ACTION)):
        caveats = (_PMS_AS_FAILURES,)
    return dataclasses.replace(data, cautions=(*data.cautions, *caveats))
