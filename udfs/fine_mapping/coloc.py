"""The notes of the aggregate coloc, which is otherwise all SQL."""

from ...support.errors import note_once
from ..runtime import Call, Columns


def note_on_coloc(call: Call) -> Columns:
    query = call.query
    if call.value("is_empty"):
        note_once(
            "coloc: in some groups no variant has all its values, with each se above 0, so the result is NULL.",
            query,
        )
    for side in "12":
        if call.value(f"odd{side}"):
            note_once(
                f"coloc: se{side} does not suit a trait whose standard deviation is sd{side}, so h4 may be far off. "
                f"For raw units or z-scores, pass af{side} and n{side}, or the trait's sd{side}.",
                query,
            )
    return {}
