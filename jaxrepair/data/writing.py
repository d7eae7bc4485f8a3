"""Writing tables and histories as CSV."""

from typing import Any

from jaxrepair._files import replacing
from jaxrepair.data.histories import Histories


def write_csv(table: Any, target: Any) -> None:
    frame = table.to_frame() if isinstance(table, Histories) else table
    if hasattr(target, "write"):
        frame.to_csv(target, index=False)
    else:
        with replacing(target) as scratch:
            frame.to_csv(scratch, index=False)
