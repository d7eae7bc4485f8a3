"""Calendar dates and timestamps, as microseconds since 1970."""

import dataclasses
import datetime
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxrepair.data.labels import MISSING_WORDS
from jaxrepair.data.reading.files.table import Table, as_text
from jaxrepair.data.reading.wording import option, quoted
from jaxrepair.data.text import from_arrow, is_ascii
from jaxrepair.data.units import DAY, MICROSECONDS

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_STAMP = (
    r"^(?P<day>.*?)(?:(?:t|,? +|,? at )(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DAY = re.compile(rf"{_PART}[-/., 年년]{{1,2}}{_PART}[-/., 月월]{{1,2}}(\d{{1,4}})[.日일]?")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
_DAYS_TO_1904 = datetime.date(1904, 1, 1).toordinal() - _SPREADSHEET_EPOCH
# Seconds or milliseconds from 1979 to 2030. Later ones would look like 1999013114, a date and hour.
_UNIX = re.compile(r"(1[0-8][0-9]{8}|[3-9][0-9]{8})(?:([0-9]{3})(?:\.0)?|\.([0-9]+))?")
# Outside these years a date is a placeholder, such as 1900-01-01 or 9999-12-31, or a slip.
_YEARS = range(1902, 2200)
_SAMPLE_ROWS = 1000


def looks_like_dates(column: pd.Series) -> bool:
    if column.dtype.kind in "biufmM":
        return column.dtype.kind == "M"
    head = [text for text in as_text(column.iloc[:20]).str.lower() if text]
    found = (_DAY.match(_WEEKDAY.sub("", text)) for text in head)
    grouped = r"\d{1,3}([., ]\d{3})+([.,]\d+)?"
    dates = sum(bool(match and not re.fullmatch(grouped, match.string)) for match in found)
    return dates * 2 > len(head)


def is_time_of_day(table: Table, name: str) -> bool:
    text = as_text(table.frame[name].iloc[:_SAMPLE_ROWS])
    return bool(text.str.match(r"\d{1,2}:\d\d").sum() * 2 > (text != "").sum())


def iso(moment: float) -> str:
    return iso_each(np.array([moment]))[0]


def iso_each(moments: np.ndarray) -> list[str]:
    """ISO 8601 to the second, or to the day for midnight."""
    texts = np.datetime_as_string((moments // MICROSECONDS["seconds"]).astype("M8[s]"))
    return [text.removesuffix("T00:00:00") for text in texts.tolist()]


@dataclasses.dataclass
class Calendar:
    """Reads all the dates of one data set in one order of day and month, and in one time zone.

    Attributes:
        order: "dmy", "mdy" or "ymd", once it is given or a column has settled it.
        offset: The first offset from UTC that was met. Times with another are moved to it.
    """

    order: str | None = None
    offset: float | None = None

    def read(self, table: Table, name: str, time_of_day: str | None = None) -> np.ndarray:
        """A column's dates, with NaN where one is missing."""
        column = table.frame[name]
        if not time_of_day and (moments := _plain(column)) is not None:
            early, late = np.datetime64(str(_YEARS.start)), np.datetime64(str(_YEARS.stop))
            table.refuse(
                (moments < early) | (moments >= late), name, "is not a likely date. Correct it."
            )
            return np.where(np.isnat(moments), np.nan, moments.view(np.int64))
        text = as_text(column)
        if time_of_day:
            text = text.str.replace(r"[ T]00:00:00$", "", regex=True)
            text = (text + " " + as_text(table.frame[time_of_day])).str.strip()
        if not is_ascii(text):
            text = text.str.normalize("NFKC")
        text = text.str.lower().str.replace("[ \t\r\n]+", " ", regex=True)
        stamps = pc.extract_regex(pa.array(text), _STAMP)
        parts = {
            field.name: from_arrow(pc.struct_field(stamps, field.name)) for field in stamps.type
        }
        days = self._days(table, name, parts["day"])
        return days + _time_of_day(table, name, parts) + self._shift(table, name, parts)

    def _days(self, table: Table, name: str, text: pd.Series) -> np.ndarray:
        codes, index = pd.factorize(text)
        distinct = index.tolist()
        readings = {
            order: np.array([_day(day, order, order == self.order) for day in distinct])
            for order in ([self.order] if self.order else _ORDERS)
        }
        filled = np.array([day not in MISSING_WORDS for day in distinct])
        unread = {order: filled & np.isnan(days) for order, days in readings.items()}
        best = min(unread, key=lambda order: unread[order].sum())
        hint = f" with the {_ORDERS[best]}" if self.order else ""
        table.refuse(
            np.all(list(unread.values()), axis=0)[codes],
            name,
            f"is not a date{hint}. Write it as 2024-01-31 or 2024-01-31 14:30. If the column "
            "holds ages, name it as the time column.",
        )
        table.refuse(
            unread[best][codes],
            name,
            f"does not have the {_ORDERS[best]}, as other dates in the column do. Write them "
            "all in one way.",
        )
        days = readings[best]
        for order, other in readings.items():
            if not unread[order].any():
                table.refuse(
                    (filled & (other != days))[codes],
                    name,
                    f"could have the {_ORDERS[best]} or the {_ORDERS[order]}, and no date in the "
                    f"column settles which. Give {option('date_order', best)} or "
                    f"{option('date_order', order)}.",
                    [{"date_order": best}, {"date_order": order}],
                )
        if not self.order and any(wrong.any() for wrong in unread.values()):
            self.order = best
            table.notes.append(f"The dates in {quoted(name)} have the {_ORDERS[best]}.")
            _note_half_converted(table, name, distinct)
        if any(map(_UNIX.fullmatch, distinct)):
            table.notes.append(f"Read numbers in {quoted(name)} as Unix times, in UTC.")
        return np.round((days[codes] + _epoch_shift(table, name, distinct, codes)) * DAY, -3)

    def _shift(self, table: Table, name: str, parts: dict[str, pd.Series]) -> np.ndarray | float:
        codes, zones = pd.factorize(parts["zone"])
        offsets = np.array([_offset(zone) for zone in zones])[codes]
        zoned = ~np.isnan(offsets)
        if not zoned.any():
            return 0.0
        table.refuse(
            ~zoned & (parts["hour"] != "").to_numpy(bool),
            name,
            "has no time zone, but others in the column have. Give all of them one, or none.",
        )
        if self.offset is None:
            self.offset = float(offsets[zoned][0])
        return np.where(zoned, self.offset - offsets, 0.0)


def _plain(column: pd.Series) -> np.ndarray | None:
    """The fast way, for ISO 8601 and for real dates, if they have no time zone."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return column.to_numpy("M8[us]")
    if not isinstance(column.dtype, pd.StringDtype):
        return None
    try:
        return np.asarray(pa.array(column).cast(pa.timestamp("us")))
    except pa.ArrowInvalid:
        return None


def _epoch_shift(
    table: Table, name: str, distinct: list[str], codes: np.ndarray
) -> np.ndarray | float:
    """The days to add to the serial numbers of a workbook that counts from 1904."""
    if not any(serial := list(map(_is_serial, distinct))):
        return 0.0
    is_serial = np.array(serial)[codes]
    from_1904 = np.array([origin.from_1904 for origin in table.origins])[table.origin_of()]
    systems = " and ".join("1904" if each else "1900" for each in np.unique(from_1904[is_serial]))
    table.notes.append(f"Read numbers in {quoted(name)} as spreadsheet dates ({systems} system).")
    return _DAYS_TO_1904 * (is_serial & from_1904)


def _is_serial(text: str) -> bool:
    return bool(re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text))


def _day(text: str, order: str, order_is_known: bool) -> float:
    """Days since 1970, or NaN. The order matters only where the spelling leaves it open."""
    if _is_serial(text):
        return float(text.replace(",", ".")) + _SPREADSHEET_EPOCH - _EPOCH
    if unix := _UNIX.fullmatch(text):
        return float(f"{unix[1]}.{unix[2] or unix[3] or 0}") * MICROSECONDS["seconds"] / DAY
    text = _WEEKDAY.sub("", text)
    found = (
        _DAY.fullmatch(text)
        or re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0)?", text)
        or re.fullmatch(r"(\d\d)([a-z]{3})(\d{4})", text)
    )
    if not found:
        return np.nan
    first, second, _ = found.groups()
    if first.isalpha():
        order = "mdy"
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha():
        order = "ymd" if order == "ymd" and order_is_known and len(found[3]) < 4 else "dmy"
    elif order == "ymd" and not order_is_known and "-" not in text:
        return np.nan  # 24-01-31 is in use, but 24/01/31 seldom has the year first.
    year, month, day = (found[order.index(part) + 1] for part in "ymd")
    months = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month)]
    try:
        century = 0 if len(year) != 2 else 1900 if int(year) >= 69 else 2000
        date = datetime.date(century + int(year), months[0] if months else int(month), int(day))
    except ValueError:
        return np.nan
    return date.toordinal() - _EPOCH if date.year in _YEARS else np.nan


def _time_of_day(table: Table, name: str, parts: dict[str, pd.Series]) -> np.ndarray:
    hour, minute, second = (
        np.array(pa.array("0" + parts[part].str.replace(",", ".")).cast(pa.float64()))
        for part in ("hour", "minute", "second")
    )
    twelve_hour = (parts["half"] != "").to_numpy(bool)
    wrong = (minute > 59) | (second >= 61) | (hour * 3600 + minute * 60 + second > 86400)
    table.refuse(wrong | (twelve_hour & (hour > 12)), name, "has no valid time of day. Correct it.")
    hour = np.where(twelve_hour, hour % 12 + 12 * (parts["half"] == "p").to_numpy(bool), hour)
    return np.round((hour * 3600 + minute * 60 + second) * MICROSECONDS["seconds"])


def _offset(zone: str) -> float:
    if not zone:
        return np.nan
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    minutes = int(digits[:2]) * 60 + int(digits[2:])
    return (-minutes if "-" in zone else minutes) * MICROSECONDS["minutes"]


def _note_half_converted(table: Table, name: str, distinct: list[str]) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and keeps the rest."""
    days = [int(day[8:]) for day in distinct if re.fullmatch(r"\d{4}-\d\d-\d\d", day)]
    if days and max(days) <= 12:
        table.notes.append(
            f"{quoted(name)} mixes two spellings of dates. Check that a spreadsheet has not "
            "swapped day and month in those that it converted."
        )
