"""Units as headers spell them. Letter case means nothing, but for mHz: no battery log holds megavolts."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    quantity: str
    symbol: str
    scale: float = 1.0
    offset: float = 0.0
    """A value in the service's own unit is `value * scale + offset`."""


_DEGREE = r"(\W|[^\x00-\x7f]{1,2})?"  # the sign, however a code page has garbled it
_SPELLINGS = {
    Unit("time", "ns", 1e-9): "ns nanoseconds?",
    Unit("time", "us", 1e-6): "us usec micros microseconds?",
    Unit("time", "ms", 1e-3): "ms msec millis milliseconds?",
    Unit("time", "s"): "s secs? seconds?",
    Unit("time", "min", 60.0): "mins? minutes?",
    Unit("time", "h", 3600.0): "h hrs? hours?",
    Unit("time", "d", 86400.0): "d days?",
    Unit("current", "uA", 1e-6): "ua uamps? microamps? microamperes?",
    Unit("current", "mA", 1e-3): "ma mamps? milliamps? milliamperes?",
    Unit("current", "A"): "a adc amps? amperes?",
    Unit("current", "kA", 1e3): "ka",
    Unit("voltage", "uV", 1e-6): "uv microvolts?",
    Unit("voltage", "mV", 1e-3): "mv mvolts? millivolts?",
    Unit("voltage", "V"): "v vdc volts?",
    Unit("power", "W"): "w watts?",
    Unit("power", "kW", 1e3): "kw kilowatts?",
    Unit("temperature", "C"): _DEGREE + "c oc deg(rees?)?c(elsius)? celsius ¡æ",
    Unit("temperature", "F", 5 / 9, -160 / 9): _DEGREE + "f deg(rees?)?f(ahrenheit)? fahrenheit",
    Unit("temperature", "K", 1.0, -273.15): "k kelvin",
    Unit("charge", "Ah", 3600.0): r"a\W?h(rs?)? amp(ere)?\W?h(ou)?rs?",
    Unit("charge", "mAh", 3.6): r"ma\W?h(rs?)? m(illi)?amp(ere)?\W?h(ou)?rs?",
    Unit("share", "%", 0.01): "% pct percent",
    Unit("share", "fraction"): "1 ratio fraction",
    Unit("frequency", "mHz", 1e-3): "millihertz",
    Unit("frequency", "Hz"): "hz hertz",
    Unit("frequency", "kHz", 1e3): "khz",
    Unit("resistance", "ohm"): "ohms? ω",
    Unit("resistance", "mohm", 1e-3): "mohms? mω milliohms?",
    Unit("resistance", "uohm", 1e-6): "uohms? uω microohms?",
    Unit("angle", "deg", 0.017453292519943295): "° deg degrees?",
    Unit("angle", "rad"): "rad radians?",
}
_PATTERNS = {unit: re.compile(spellings.replace(" ", "|")) for unit, spellings in _SPELLINGS.items()}


def fold(text: str) -> str:
    """One spelling for what differs only in case, width or the sign for micro."""
    return (
        unicodedata.normalize("NFKC", text).replace("mHz", "millihertz").casefold().replace("μ", "u").strip()
    )


def unit_named(text: str) -> Unit | None:
    spelling = fold(text).strip("()[]{}<> ").replace(" ", "").replace("_", "")
    return next((unit for unit, pattern in _PATTERNS.items() if pattern.fullmatch(spelling)), None)


def symbols_of(quantity: str) -> str:
    return ", ".join(unit.symbol for unit in _SPELLINGS if unit.quantity == quantity)
