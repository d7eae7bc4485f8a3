"""The data sets that come with the package: five published ones, and one that is simulated."""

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
from jaxrepair.data.reading.settings import overlaid, with_settings
from jaxrepair.errors import DataError

__all__ = ["citation", "load", "names"]

_CITATIONS = {
    "boeing_7908": "Air conditioning of Boeing 720 plane 7908, with its overhaul, and 15 other "
    "first failures. Proschan (1963), as printed by Zantek et al. (2015).",
    "boeing_three": "Air conditioning of Boeing 720 planes 7909, 7911 and 8045. "
    "Proschan (1963), as printed by Dijoux and Liu (2018).",
    "offshore": "83 corrective and preventive interventions on an offshore compressor. "
    "Langseth and Lindqvist (2005), as printed by Ferreira (2016).",
    "simulated_pumps": "Simulated work orders of 12 pumps that do not exist, with parts, PM, "
    "downtime and costs. Made from a known model by experiments/simulated_export.py.",
    "transformers": "61 interventions on monophase and three-phase transformers. "
    "Cristino (2008), as printed by Ferreira (2016).",
    "windshield": "80 failures and services of aircraft windshields. "
    "Murthy, Xie and Jiang (2004), as printed by Ferreira (2016).",
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "boeing_7908": {"unit": "hours"},
    "boeing_three": {"unit": "hours"},
    "simulated_pumps": {
        "failures": ["BRK"],
        "planned": ["SCH"],
        "ignore": ["CAN"],
        "columns": {
            "system": "Pump",
            "date": "Raised",
            "mode": "Component",
            "downtime": "Downtime (h)",
        },
        "start": "2019-01-01",
        "end": "2024-12-31",
    },
}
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
_SIMULATED = Caution("data-set", "These data are simulated, and describe no real pumps.")


def names() -> tuple[str, ...]:
    """The names of the bundled data sets.

    Returns:
        The names, which `load` takes, and which a command takes in place of a file.

    Example:
        >>> "transformers" in jrp.datasets.names()
        True
    """
    return tuple(_CITATIONS)


def citation(name: str) -> str:
    """What a bundled data set holds, and where it comes from.

    Args:
        name: One of `names()`.

    Returns:
        A sentence on the content, and one on the source.

    Example:
        >>> jrp.datasets.citation("transformers")
        '61 interventions on ... Cristino (2008), as printed by Ferreira (2016).'
    """
    if name not in _CITATIONS:
        raise DataError(f"There is no bundled data set {name!r}. Choose from {listing(names())}.")
    return _CITATIONS[name]


@contextlib.contextmanager
def opened(name: str, options: dict[str, Any]) -> Iterator[tuple[Path, dict[str, Any]]]:
    """A data set's file, and the options with which it is read."""
    citation(name)
    # Every published record with no end row stopped at its last event.
    defaults = {"end": "own"} | _OPTIONS.get(name, {})
    if name in _ALL_FAILURES and "failures" not in options:
        defaults["failures"] = "all"
    options = with_settings(options)
    if options.get("failures") == "all":
        defaults.pop("planned", None)
    with resources.as_file(resources.files("jaxrepair.data") / "bundled" / f"{name}.csv") as path:
        yield path, overlaid(defaults, options)


def load(name: str, **options: Any) -> Histories:
    """Read a bundled data set.

    In offshore, transformers and windshield every intervention counts as a failure, as it does in
    the source's analysis. Give `failures=[]` to let labels such as PM have their usual meaning.

    Args:
        name: One of `names()`.
        **options: Options of `read`, which overrule the data set's own.

    Returns:
        The histories. Their `cautions` say if the data are simulated or have a caveat.

    Example:
        >>> pumps = jrp.datasets.load("simulated_pumps")
        >>> pumps.num_systems, sorted(pumps.modes)
        (12, ['bearing', 'impeller', 'seal', 'sensor'])
    """
    with opened(name, options) as (path, options):
        data = read(path, **options)
    caveats: tuple[Caution, ...] = ()
    if name == "windshield":
        caveats = (_SEPARATE_LIVES,)
    elif name == "simulated_pumps":
        caveats = (_SIMULATED,)
    elif name == "offshore" and np.all(data.failed | (data.action == NO_ACTION)):
        caveats = (_PMS_AS_FAILURES,)
    return dataclasses.replace(data, cautions=(*data.cautions, *caveats))
