"""Units of time and of use, as headers and cells spell them."""

MICROSECONDS = {
    "seconds": 1e6,
    "minutes": 60e6,
    "hours": 3600e6,
    "days": 86400e6,
    "weeks": 7 * 86400e6,
    "months": 365.25 / 12 * 86400e6,
    "years": 365.25 * 86400e6,
}
DAY = MICROSECONDS["days"]

_SPELLINGS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "wk wks week",
    "months": "mo month",
    "years": "y yr yrs year",
    "cycles": "cycle",
    "km": "kilometres kilometers",
    "miles": "mi mile",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}


def unit_named(text: str) -> str | None:
    """The unit that `text` spells, such as "hours" for "[h]"."""
    return _UNITS.get(text.strip("()[]. ").casefold())
