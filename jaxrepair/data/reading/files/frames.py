"""Tables that already have typed columns: frames, dicts of columns and Parquet files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxrepair.data.reading import limits
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.wording import quoted
from jaxrepair.data.text import ARROW_TEXT
from jaxrepair.errors import DataError

# Beside a null, whole numbers would become floats, in which long ids fall together.
_TYPES = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype(), **ARROW_TEXT}


def from_frame(source: Any) -> Table:
    frame = _as_frame(source)
    header = [name[-1] if isinstance(name, tuple) else name for name in frame.columns]
    columns = [column for _, column in frame.items()]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in header:
            header.append(name)
            columns.append(pd.Series(frame.index.get_level_values(level)))
    return Table.of(header, columns, np.arange(1, len(frame) + 1, dtype=np.int32), is_frame=True)


def read_parquet(content: bytes) -> Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        layout = file.metadata
        limits.check_shape(layout.num_rows, layout.num_columns)
        unpacked = sum(layout.row_group(i).total_byte_size for i in range(layout.num_row_groups))
        limits.check(unpacked, limits.UNPACKED_PARQUET_BYTES, "bytes of unpacked Parquet")
        return from_frame(file.read())
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(
            f"The Parquet file is damaged ({quoted(error)}). Export it again."
        ) from error


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame()
    if hasattr(source, "collect"):  # A lazy polars frame.
        source = source.collect()
    if hasattr(source, "to_pandas"):
        if isinstance(source, pa.Table):
            return source.to_pandas(types_mapper=_TYPES.get)
        is_polars = type(source).__module__.startswith("polars") and hasattr(source, "columns")
        return pd.DataFrame(source.to_pandas(**{"types_mapper": _TYPES.get} if is_polars else {}))
    if isinstance(source, Mapping):
        source = {
            name: np.asarray(column) if hasattr(column, "__array_namespace__") else column
            for name, column in source.items()
        }
    elif not isinstance(source, list) or not all(isinstance(row, Mapping) for row in source):
        raise DataError(
            f"Cannot read a {type(source).__name__}. Give a path, a pandas or polars frame or a "
            'dict of columns, such as {"time": [12.0, 30.5]} or {"gap": [12.0, 18.5]}.'
        )
    try:
        return pd.DataFrame(source)
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(f"The columns must be flat lists of one length ({error}).") from error
