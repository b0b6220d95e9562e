"""Finds the column that tells batteries apart, where their rows share one table."""

from collections.abc import Sequence

import numpy as np

from bms_service.lab.logs.column import Column
from bms_service.lab.logs.header import Header
from bms_service.lab.logs.vocabulary import TIME_ROLES, Role
from bms_service.lab.tables.numbers import NumberFormat
from bms_service.lab.tables.units import Unit

_ROWS_JUDGED = 500
_MOST_BATTERIES = 32
_PLAIN = NumberFormat("point", Unit("", ""))


def _zigzags(texts: Sequence[str], labels: Sequence[str]) -> bool:
    """Whether the readings run much more smoothly label by label than row by row."""
    values, order = _PLAIN.read(texts), np.argsort(labels, kind="stable")
    by_label, by_row = (np.median(np.nan_to_num(np.abs(np.diff(each)))) for each in (values[order], values))
    return bool(by_label < by_row / 2)


def labelling_columns(header: Header, texts: Sequence[Sequence[str]]) -> list[Column]:
    """Those named so, or else one of any name that parts the rows which share a time."""
    named, texts = header.having(Role.BATTERY), [column[:_ROWS_JUDGED] for column in texts]
    stamps = list(zip(*(texts[column.index] for column in header.having(*TIME_ROLES)), strict=True))
    shared = [at for at in range(1, len(stamps)) if stamps[at] == stamps[at - 1]]
    if len(shared) < max(len(stamps) / 4, 10):
        return named
    readings = [texts[column.index] for column in header.having(Role.CURRENT, Role.VOLTAGE)]
    for column in header.columns:
        labels = texts[column.index]
        if (
            not column.meaning
            and len(set(labels)) <= _MOST_BATTERIES
            and all(labels[at] != labels[at - 1] for at in shared)
            and any(_zigzags(each, labels) for each in readings)
        ):
            return [*named, column]
    return named
