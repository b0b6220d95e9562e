"""Finds the SOC in a file's name, among cell numbers, temperatures and dates."""

import re

_DAY = r"[0-3]\d[-_.][0-3]\d"
_DATE = re.compile(rf"(?<!\d)(20\d\d[-_.]{_DAY}|{_DAY}[-_.]20\d\d)([_ t]\d\d(-\d\d)+)?(?!\d)")
_OTHER_SHARE = re.compile(r"(soh|dod)[ _=-]?[\d.]+(%|pct)?(?=[ _-]soc[ _=-]?\d)")
_OTHER_UNIT = r"[ _]?°|(?:[ _]?deg(?:rees?)?c?|c|m?v|ma|m?ah|k?hz|h|min)(?![a-z])"
_NUMBER = (
    rf"(?<!\d)(?P<number>\d{{1,3}}(?:\.\d+|[,p]\d+(?!{_OTHER_UNIT}))?)(?!\.?\d)"
    r"(?P<percent>[ _-]?(?:%|pct|percent))?"
)
_AFTER = re.compile(rf"(?<![a-z])soc(?P<gap>[ _=-])?{_NUMBER}(?(percent)|(?(gap)(?!{_OTHER_UNIT})))")
_BEFORE = re.compile(rf"(?P<letter>[a-z])?{_NUMBER}(?P<gap>[ _-])?soc(?![a-z])")
_COUNTED = re.compile(  # cell_3_soc_50 is plain, but cell_80_soc_1 may be a first repeat at 80 %
    r"(cell|batt?|battery|ch|channel|cycle|no|run|sample|sweep|temp|test)[ _-]?\d+[ _-]soc"
    r"(?=[ _=-](\d\d|[05-9]))"
)


def socs_in_name(name: str) -> list[float]:
    """The numbers most closely tied to `soc`: by a percent sign, by touching it, or by standing next to it.

    Of two that are tied alike, the one after it comes first.
    """
    text = _OTHER_SHARE.sub("~", _DATE.sub("~", name.lower()))
    ties: dict[float, int] = {}
    for found in [*_AFTER.finditer(text), *_BEFORE.finditer(_COUNTED.sub("~soc", text))]:
        number = float(re.sub("[,p]", ".", found["number"]))
        tie = 2 if found["percent"] else 1 - bool(found["gap"]) - bool(found.groupdict().get("letter"))
        if tie >= 0:  # the 1 of cell1_soc belongs to the cell
            ties[number] = max(tie, ties.get(number, 0))
    possible = {number: tie for number, tie in ties.items() if number <= 100} or ties
    best = [number for number, tie in possible.items() if tie == max(possible.values())]
    if len(best) == 1 and 0 < best[0] < 1 and ties[best[0]] < 2:
        best.append(100 * best[0])
    return best
