"""R's rds and RData files. The `rdata` package parses them in Python, and evaluates nothing."""

import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxrepair.data.reading import limits
from jaxrepair.data.reading.files.archives import choose_log
from jaxrepair.data.reading.files.frames import from_frame
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import quoted
from jaxrepair.errors import DataError

_OPENING = re.compile(rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n")
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 7 * 86400}


def is_r_data(content: bytes) -> bool:
    return bool(_OPENING.match(content))


def read_r_data(content: bytes, options: Options) -> Table:
    stored = _parse(content)
    if isinstance(stored, pd.DataFrame):
        return from_frame(stored)
    objects = stored.items() if isinstance(stored, Mapping) else ()
    frames = {str(name): each for name, each in objects if isinstance(each, pd.DataFrame)}
    name = choose_log(frames, options, "R data frames")
    table = from_frame(frames[name])
    if len(frames) > 1:
        table.notes.append(f"Read the data frame {quoted(name)}.")
    return table


def _parse(content: bytes) -> Any:
    try:
        from rdata import conversion, parser
    except ImportError as error:
        raise DataError(
            "This is an R data file. To read it, run: pip install 'jaxrepair[r]'. Or save the "
            "table with write.csv."
        ) from error
    sequences = {
        name: _limited(parser.DEFAULT_ALTREP_MAP[name])
        for name in (b"compact_intseq", b"compact_realseq")
    }
    times: dict[Any, Any] = {"Date": _dates, "POSIXct": _moments, "difftime": _lengths}
    try:
        with warnings.catch_warnings():
            # These concern extensions, and classes that fall back on a plain data frame.
            warnings.simplefilter("ignore")
            parsed = parser.parse_data(
                content, altrep_constructor_dict={**parser.DEFAULT_ALTREP_MAP, **sequences}
            )
            encoding = parsed.extra.encoding or "utf-8"
            return conversion.convert(
                parsed, {**conversion.DEFAULT_CLASS_MAP, **times}, default_encoding=encoding
            )
    except DataError:
        raise
    except Exception as error:  # The parser raises whatever a damaged file leads it into.
        raise DataError(
            f"The R data file cannot be read ({quoted(error)}). Save the table with write.csv."
        ) from error


def _limited(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """R stores 1:n in a few bytes, however large n is."""

    def checked(state: Any) -> Any:
        limits.check(int(state.value[0]), limits.ROWS, "rows")
        return expand(state)

    return checked


def _in_seconds(values: Any, seconds: float) -> pd.TimedeltaIndex:
    numbers = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    # pandas 2 would convert numbers to nanoseconds, which end in the year 2262.
    return pd.TimedeltaIndex(np.round(numbers * seconds * 1e6).astype("m8[us]"))


def _dates(values: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    return pd.Timestamp("1970-01-01") + _in_seconds(values, _SECONDS["days"])


def _moments(values: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    moments = pd.Timestamp("1970-01-01") + _in_seconds(values, 1)
    zone = str(attributes.get("tzone", [""])[0])
    return moments if zone in ("", "UTC", "GMT") else moments.tz_localize("UTC").tz_convert(zone)


def _lengths(values: Any, attributes: Mapping[str, Any]) -> pd.TimedeltaIndex:
    return _in_seconds(values, _SECONDS[str(attributes["units"][0])])
