"""What a column's name means. Names are matched whole, so that `Current limit` is never the current."""

import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from bms_service.lab.tables.headings import Heading
from bms_service.lab.tables.units import fold


class Role(Enum):
    TEST_TIME = auto()
    TIME = auto()
    STEP_TIME = auto()
    STAMP = auto()
    CURRENT = auto()
    CHARGE_CURRENT = auto()
    DISCHARGE_CURRENT = auto()
    VOLTAGE = auto()
    CELL_VOLTAGE = auto()
    TEMPERATURE = auto()
    REFERENCE = auto()
    COUNTER = auto()
    STEP = auto()
    STATE = auto()
    INTERRUPTED = auto()
    CHANNEL = auto()
    BATTERY = auto()
    BOARD_SOC = auto()
    CHARGE_ALLOWED = auto()
    DISCHARGE_ALLOWED = auto()
    ALARMS = auto()
    ELSEWHERE = auto()
    """Of another device."""


class Meaning(NamedTuple):
    role: Role
    rank: int
    """Of several columns in one role, the lowest rank is taken."""


TIME_ROLES = (Role.TEST_TIME, Role.TIME, Role.STEP_TIME, Role.STAMP)
CURRENT_ROLES = (Role.CURRENT, Role.CHARGE_CURRENT, Role.DISCHARGE_CURRENT)
VOLTAGE_ROLES = (Role.VOLTAGE, Role.CELL_VOLTAGE)

BATTERY_WORDS = "battery|batt?|batterie|batterij|batt?er[ií]a|akku|accu|pack|bms"
AMPS_WORDS = "current|m?amps|m?amperes|amperage|strom(st[aä]e?rke)?|stroom|courant|corriente|corrente"
VOLTS_WORDS = "voltage|m?volts?|spannung|spanning|tensi[oó]ne?|voltaje"

_OWN = (
    f"({BATTERY_WORDS}|measured|meas|actual|inst|instant|module|stack|bank"
    "|total|gesamt|terminal|main|net|dc|hv|value|总)*"
)
_AMPS = f"({AMPS_WORDS}|amperagecurrent|curr?|i|a|m?amp|m?ampere|ma|电流|電流)"
_VOLTS = f"({VOLTS_WORDS}|vol|potential|m?v|u|电压|電圧)"
_HEAT = "(temperature|temperatuu?r|temperatura|température|temp|温度)"
_SPOT = "(aux(ch)?|b?cells?|surface|surf|skin|can|case|log|probe|sensor|ntc|tc|tu|t|a|#|mean|avg|average)*"
_AIR = "(ambient|amb|chamber|env|environment|ev|oven|room|air)"
_MEAN = "(mean|avg|average)"
_EXTREME = "(max|maximum|high|highest|min|minimum|low|lowest)"

# The first match holds. A quantity, where given, must be that of the column's unit if it has one.
_NAMES: list[tuple[Role, int, str | None, str]] = [
    (Role.TEST_TIME, 0, "time", "(test|total|run|prog|program|elapsed|pass|experiment)(time|duration)"),
    (Role.TEST_TIME, 0, "time", "elapsed|timeelapsed|testzeit|progzeit|programmdauer|总时间|测试时间"),
    (Role.STEP_TIME, 0, "time", "step(time|duration)|tstep|timeinstep|schrittzeit|schrittdauer|工步时间"),
    (Role.STEP_TIME, 1, "time", "rel(ative)?time|相对时间"),
    (Role.STAMP, 0, "time", ".*(unix|epoch)time(stamp)?"),
    (Role.STAMP, 1, "time", "last(changed|updated)(ts)?|startts|(created|recorded|logged)(at)?"),
    (Role.STAMP, 1, "time", "date(and)?time((iso)?string|utc)?|(time)?stamp(utc)?|ts|zeitstempel|绝对时间"),
    (Role.STAMP, 1, "time", "(utc|real|abs|absolute|dpt|system|local)time(stamp)?|epoch|unix|utc"),
    (Role.STAMP, 2, "time", "date|datum|fecha|日期"),
    (Role.TIME, 0, "time", "time(ofday|utc)?|zeit|uhrzeit|temps|tiempo|tempo|时间|時間|uptime|xaxis"),
    (Role.TIME, 1, "time", "t|s|secs?|seconds?|ms|millis|minutes|hours|duration"),
    (Role.CURRENT, 0, "current", f"{_OWN}(cell|shunt)?{_AMPS}(cell)?{_OWN}"),
    (Role.CURRENT, 1, "current", f"{_MEAN}{_OWN}{_AMPS}|{_OWN}{_AMPS}({_MEAN}|#)"),
    (Role.CHARGE_CURRENT, 0, "current", f"(charge|charging|chg){_AMPS}|{_AMPS}(charge|chg)"),
    (Role.DISCHARGE_CURRENT, 0, "current", f"(discharge|discharging|dchg){_AMPS}|{_AMPS}(discharge|dchg)"),
    (Role.VOLTAGE, 0, "voltage", f"{_OWN}{_VOLTS}{_OWN}"),
    (Role.VOLTAGE, 1, "voltage", f"{_OWN}cell{_VOLTS}{_OWN}|{_VOLTS}cell|(mean)?ecell"),
    (Role.VOLTAGE, 1, "voltage", f"{_OWN}summed{_VOLTS}"),
    (Role.VOLTAGE, 2, "voltage", "(mean)?eweece"),
    (Role.VOLTAGE, 3, "voltage", f"(mean)?ewe|{_MEAN}{_OWN}{_VOLTS}|{_OWN}{_VOLTS}{_MEAN}"),
    (Role.CELL_VOLTAGE, 0, "voltage", f"{_OWN}(cells?|zelle){_VOLTS}?s?a?#{_VOLTS}?|{_VOLTS}(cell|c)#|cp#"),
    (Role.CELL_VOLTAGE, 1, "voltage", f"(aux(ch)?)?{_VOLTS}a?#|aux#{_VOLTS}?|(c|block)#{_VOLTS}"),
    (Role.TEMPERATURE, 0, "temperature", f"{_OWN}{_SPOT}{_HEAT}s?{_OWN}{_SPOT}|t#|t(cell|batt?|surf)#?"),
    (Role.TEMPERATURE, 0, "temperature", f"({BATTERY_WORDS})t#"),
    (Role.TEMPERATURE, 1, "temperature", f"{_OWN}{_SPOT}({_EXTREME}{_OWN}{_SPOT}{_HEAT}|{_HEAT}{_EXTREME})"),
    (Role.TEMPERATURE, 3, "temperature", f"{_AIR}{_HEAT}#?|({_HEAT}|t){_AIR}#?"),
    (Role.REFERENCE, 0, "share", "(reference|ref|true)soc|soc(reference|ref|true)"),
    (Role.BOARD_SOC, 0, "share", f"(board|b?cell)?{_OWN}(soc|stateofcharge(soc)?|lade(zu)?stand)"),
    (Role.BOARD_SOC, 1, "share", "(battery|batt?)(level|percentage)|capacitystateofcharge"),
    (Role.BOARD_SOC, 1, "share", f"{_OWN}({_MEAN}|shunt|r|relative)?(soc|stateofcharge)({_MEAN}|bms)?"),
    (Role.BOARD_SOC, 2, "share", "percentremain(ing)?|rem(aining)?(pct|percent)"),
    (Role.CHARGE_ALLOWED, 0, "current", f"chargeallowed|{_OWN}(ccl|chargecurrentlimit(ccl)?)"),
    (Role.DISCHARGE_ALLOWED, 0, "current", f"dischargeallowed|{_OWN}(dcl|dischargecurrentlimit(dcl)?)"),
    (Role.ALARMS, 0, None, "boardalarms"),
    (Role.STEP, 0, None, "(step|cycle|cyc)(index|id|number|no|count|c)?|ns|line|工步号|循环号"),
    (Role.STATE, 0, None, "b?(state|status)|mode|md|command|(step)?(type|name|mode)|direction|状态|工步类型"),
    (Role.INTERRUPTED, 0, None, "interrupted"),
    (Role.BATTERY, 0, None, "(channel|chan|cell|battery|pack)(id|index|number|no|name)?|tags"),
    (Role.BATTERY, 0, None, "(device|bms|module|slave|battery|pack)(id|number|no|name|addr(ess)?|serial|sn)"),
    (Role.BATTERY, 0, None, "device|host|mac(addr(ess)?)?|serial(number|no)|inst(ance(number)?)?"),
    (Role.CHANNEL, 0, None, "ch#?[a-hv]?|channel[#a-h]|c#|#|ai#"),
]
_PATTERNS = [(Meaning(role, rank), quantity, re.compile(names)) for role, rank, quantity, names in _NAMES]

# A column known only by its unit is taken last, and never if its name holds one of these.
_SOMETHING_ELSE = re.compile(
    "lim|max|min|set|range|control|target|cutoff|start|end|delta|diff|err|ref|aux|abs|ocv|open|nominal|ece"
    "|pv|solar|grid|mains|inverter|^[iuv]?ac|balanc|circuit|mos|fet|board|pcb|internal|^d[ivt]|cap|energy|amp.*h"
    "|motor|phase|panel|array|mpp|alternator|generator|buck|^tx"
)
_OTHER_HEAT = re.compile(
    "cpu|mcu|^esc|^inv|dcdc|controller|radiator|sink|inner|^t(emp)?int$"
    "|engine|exhaust|intake|^oil|^sea|fridge|freezer"
)
_SOME_CLOCK = re.compile("(sample|log|record|acquisition|measure|measurement)time|time(offset|sincestart)")
_BY_UNIT = {
    "current": Meaning(Role.CURRENT, 5),
    "voltage": Meaning(Role.VOLTAGE, 5),
    "temperature": Meaning(Role.TEMPERATURE, 2),
}
_TIME_BY_UNIT = {"test": Role.TEST_TIME, "step": Role.STEP_TIME} | dict.fromkeys(
    ("x", "xch#", "source"), Role.TIME
)


@lru_cache(maxsize=8192)
def meaning_of(heading: Heading) -> Meaning | None:
    quantity = heading.unit.quantity if heading.unit else None
    if quantity == "charge":
        return Meaning(Role.COUNTER, 0)
    if quantity == "share" and re.fullmatch("(remaining)?(battery|batt?)(capacity)?", heading.key):
        return Meaning(Role.BOARD_SOC, 1)
    if quantity == "time" and heading.key in _TIME_BY_UNIT:
        return Meaning(_TIME_BY_UNIT[heading.key], 0)
    if quantity == "temperature" and _OTHER_HEAT.search(heading.key) and "bat" not in heading.key:
        return None
    for meaning, needed, pattern in _PATTERNS:
        if quantity in (None, needed) and pattern.fullmatch(heading.key):
            return meaning
    if quantity == "time" and _SOME_CLOCK.fullmatch(heading.key):
        return Meaning(Role.TIME, 2)
    if quantity in ("current", "voltage") and heading.key and re.fullmatch(_OWN, heading.key):  # Pack Amps
        return _BY_UNIT[quantity]._replace(rank=1)
    if quantity == "temperature" and heading.key == "t":
        return Meaning(Role.TEMPERATURE, 0)
    if quantity == "current" and (way := re.fullmatch("(dis)?charg(e|ing)", heading.key)):  # Charge Amps
        return Meaning(Role.DISCHARGE_CURRENT if way[1] else Role.CHARGE_CURRENT, 1)
    return None if _SOMETHING_ELSE.search(heading.key) else _BY_UNIT.get(quantity or "")


_DISCHARGING = re.compile(r"^d(_|$)|disch|dchg|dchrg|dsg|(?<![a-z])(dch|dis|ela)(?![a-z])|entlad|放电")
_CHARGING = re.compile(r"^c(_|$)|charg|chg|chrg|(?<![a-z])(cha|ch|lad)(?![a-z])|laden|充电")


@lru_cache(maxsize=256)
def direction_of(state: str) -> int:
    """1 for a state that charges, -1 for one that discharges, and 0 for any other."""
    word = fold(state)
    if word.startswith(("no", "end")):
        return 0
    return -1 if _DISCHARGING.search(word) else 1 if _CHARGING.search(word) else 0
