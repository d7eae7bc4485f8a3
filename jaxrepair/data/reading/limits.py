"""The largest input that is read. Anything larger is refused before it can exhaust memory."""

from jaxrepair.errors import DataError

FILE_BYTES = 2**30
UNPACKED_WORKBOOK_BYTES = 2**30
UNPACKED_PARQUET_BYTES = 2**32
ROWS = 20_000_000
COLUMNS = 2_000
CELLS = 200_000_000
CATEGORIES = 100
LINES_ABOVE_HEADER = 100


def check(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise DataError(
            f"The data pass the limit of {limit:,} {what}. Export only the systems and columns "
            "to be analysed."
        )


def check_shape(rows: int, columns: int) -> None:
    check(rows, ROWS, "rows")
    check(columns, COLUMNS, "columns")
    check(rows * columns, CELLS, "cells")
