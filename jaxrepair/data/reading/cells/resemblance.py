"""What a column of no usual name looks like, by the words of its name and by a sample of cells."""

import re
from collections.abc import Callable

import pandas as pd

from jaxrepair.data.labels import FAILURE_WORDS, MISSING_WORDS, PM_WORDS, fold
from jaxrepair.data.reading.files.headers import words
from jaxrepair.data.reading.files.table import Table, as_text


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ASSETS = _set(
    "system sys asset equipment equip eq eqpt machine unit vehicle engine device item node server "
    "host hostname rack computer router pump compressor turbine wtg generator transformer "
    "inverter motor fan boiler chiller crane elevator lift escalator conveyor robot press tool "
    "truck car bus van tractor loader excavator train locomotive loco wagon aircraft airplane "
    "plane tail ship vessel well printer atm instrument reactor feeder serial vin registration "
    "plate functional floc equnr patient subject anlage maschine equipo maquina máquina"
)
_IDS = _set("id no nr num number name tag code serial sn key ref identifier location")
_SITES = _set("site plant station facility farm building depot factory line mine")
_GROUPS = _set("model make manufacturer brand vendor supplier region fleet group")
_PAPERS = _set(
    "work order wo ticket job case event record row log notification report request invoice "
    "incident alarm technician tech mechanic operator user employee crew customer by cost hours "
    "date time priority status comment comments remark remarks note notes text description action"
)
_PARTS = _set("component components comp part parts subsystem assembly subassembly module mode lru")
_FAULTS = _set("failure fault defect problem failed")
_KINDS = _set("type kind category class classification activity nature")
_AMOUNTS = _set("quantity qty frequency freq weight weights units systems copies multiplicity")
_PART_WORDS = _set(
    "bearing seal valve belt gear gearbox motor compressor condenser evaporator pump filter hose "
    "cylinder engine hydraulic hydraulics brake brakes battery sensor fan blade rotor shaft "
    "impeller coupling clutch transmission electrical electrics tyre tire disk memory cpu circuit"
)
# A suggestion may rest on these, but never a reading: a "planned" order may be one not yet done.
_EVIDENT = {
    "failures": FAILURE_WORDS
    | _set("breakdown unplanned unscheduled fault failed forced emergency reactive"),
    "planned": PM_WORDS | _set("planned scheduled preventative routine servicing"),
    "ends": _set("censored suspension suspended"),
    "retired": _set("decommissioned scrapped disposed sold retirement"),
    "ignore": _set("cancelled canceled void duplicate"),
}
_RETIREMENTS = _set(
    "retired retirement retire decommissioned decommission decommissioning scrapped disposed "
    "disposal"
)
_SAMPLE_ROWS = 2000
_MOST_KINDS = 30


def sample(table: Table, name: str) -> pd.Series:
    """Cells from all along a column, since an export is often sorted."""
    return table.frame[name].iloc[:: max(table.rows.size // _SAMPLE_ROWS, 1)]


def evident_option(label: str) -> str | None:
    """The option that a label such as "Breakdown" or "Planned outage" most likely belongs in."""
    said = set(words(label))
    found = [name for name, known in _EVIDENT.items() if said & known]
    doubtful = said & {"no", "non", "not", "un"} or any(map(str.isdigit, said))
    return found[0] if len(found) == 1 and not doubtful else None


def is_site(name: str) -> bool:
    said = set(words(name))
    return bool(said & _SITES) and said <= _SITES | _IDS


def is_retirement(name: str) -> bool:
    """Whether a name is one such as "Retired" or "Date of decommissioning"."""
    rest = [word for word in words(name) if word not in ("date", "on", "at", "of", "age", "is")]
    return " ".join(rest) in _RETIREMENTS


def describes_events(name: str) -> bool:
    """Whether the name is one such as "Category" or "Part", and not "Site" or "Pump type"."""
    said = set(words(name))
    return bool(said & (_KINDS | _PARTS | _FAULTS | _PAPERS | {"cause"})) and said.isdisjoint(
        _ASSETS | _SITES | _GROUPS
    )


def is_amount(name: str) -> bool:
    said = set(words(name))
    return bool(said & _AMOUNTS) and said <= _AMOUNTS | {"case", "number", "of", "no", "n"}


def surely_names_assets(table: Table, name: str) -> bool:
    """ "node_id" does, and so does "Pump" above P1 and P2."""
    said = words(name)
    if not _ASSETS.intersection(said) or not set(said) <= _ASSETS | _IDS:
        return False
    labels = _labels(table, name)
    return _are_labels(labels) and (said[-1] in _IDS or _share(labels, _is_tag) == 1)


def may_name_assets(table: Table, name: str) -> bool:
    said = set(words(name))
    if said & (_PAPERS | _PARTS | _FAULTS | _KINDS | _GROUPS | {"cause", "reason"}):
        return False
    labels = _labels(table, name)
    if len(labels) < 2 or not _are_labels(labels):
        return False
    if said & (_ASSETS | _SITES) and said <= _ASSETS | _SITES | _IDS:
        return True
    repeats = len(labels) * 3 <= len(sample(table, name)) * 2
    named = bool(said & (_IDS - {"code", "key", "ref", "location"}))
    return repeats and (named or ("code" not in said and _share(labels, _is_tag) > 0.8))


def may_name_parts(table: Table, name: str) -> bool:
    said, labels = set(words(name)), _labels(table, name)
    if len(labels) < 2 or said & (_PAPERS | _AMOUNTS | {"price", "count"}):
        return False
    if not said & _IDS and _share(labels, _is_number) > 0.5 and said - {"mode", "failure"}:
        return False
    named = said & _PARTS or (said & _FAULTS and said <= _FAULTS | _KINDS | _IDS | {"item"})
    if named or ("system" in said and said & {"major", "sub", "affected"}):
        return True
    return _share(labels, lambda label: _is_short_with(label, _PART_WORDS)) > 1 / 3


def may_name_kinds(table: Table, name: str) -> bool:
    said, labels = set(words(name)), _labels(table, name)
    if not 1 < len(labels) <= _MOST_KINDS:
        return False
    if said & _KINDS and said.isdisjoint(_ASSETS | _SITES | _GROUPS | _PARTS | _FAULTS):
        return True
    planned = _EVIDENT["planned"] | {"inspection", "maintenance"}
    return any(_is_short_with(label, planned) for label in labels)


def _labels(table: Table, name: str) -> list[str]:
    cells = sample(table, name)
    if cells.dtype.kind in "mM":
        return []
    return [label for label in as_text(cells).unique() if fold(label) not in MISSING_WORDS]


def _share(labels: list[str], holds: Callable[[str], bool]) -> float:
    return sum(map(holds, labels)) / max(len(labels), 1)


def _are_labels(labels: list[str]) -> bool:
    """Not measurements, as under "Pump" there might be."""
    return not any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", label) for label in labels)


def _is_tag(label: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d_]{1,12}[-_ #]?[^\W\d_]{0,4}[-_]?\d{1,8}[^\W\d_]?", label))


def _is_number(label: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+", label))


def _is_short_with(label: str, vocabulary: frozenset[str]) -> bool:
    said = words(label)
    return len(said) <= 3 and not vocabulary.isdisjoint(said)
