"""Columns of text that behave alike on every supported release of pandas.

pandas 3 keeps text in Arrow's arrays, with NaN for a missing cell. pandas 2 has that type too, but
uses Python objects unless asked, and its `astype("str")` spells a missing cell as "None" or "nan".
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

TEXT = (
    pd.StringDtype("pyarrow_numpy")
    if pd.__version__.startswith("2.2.")
    else pd.StringDtype("pyarrow", na_value=np.nan)
)
# For the `types_mapper` of Arrow's `to_pandas`.
ARROW_TEXT = {pa.string(): TEXT, pa.large_string(): TEXT}


def from_arrow(cells: pa.Array | pa.ChunkedArray) -> pd.Series:
    return cells.to_pandas(types_mapper=ARROW_TEXT.get)


def with_text_type(column: pd.Series) -> pd.Series:
    """Strings of any type as `TEXT`, which is read with no loop in Python. Other cells stay."""
    if column.dtype == TEXT or pd.api.types.infer_dtype(column) != "string":
        return column
    try:
        return column.astype(TEXT)
    except UnicodeEncodeError:  # Arrow cannot hold a lone surrogate.
        return column


def is_ascii(text: pd.Series) -> bool:
    return bool(pc.all(pc.string_is_ascii(pa.array(text)), min_count=0).as_py())
