"""A board's switches, limits and alarms, in the forms that they take in JSON and in MQTT payloads."""

import re

from drivers.board_state import Stated, Statement
from drivers.codecs.json_values import MISSING, number

_SWITCH_WORDS = {
    **dict.fromkeys(["on", "true", "yes", "closed", "enabled"], 1.0),
    **dict.fromkeys(["off", "false", "no", "open", "disabled"], 0.0),
}
_NO_ALARM = re.compile(
    r"|-|ok|none|null|nan|normal|unknown|unavailable|no (alarm|error|fault)s?", re.IGNORECASE
)
_MAX_PHRASES = 32


def stated(statement: Statement, value: object, *, scale: float = 1.0) -> Stated:
    if statement == "board_alarms":
        return alarms(value, "an alarm")
    return _level(value) if statement.endswith("switch") else number(value, scale)


def alarms(value: object, name: str, *, least: float = 1.0) -> list[str]:
    """From a list, a text, or a table of flags. A bare flag or a code of `least` or more is called `name`."""
    if isinstance(value, dict):
        return [in_words(key) for key, flag in value.items() if (_level(flag) or 0) >= least][:_MAX_PHRASES]
    phrases = []
    for item in value[:_MAX_PHRASES] if isinstance(value, list) else [value]:
        if (level := _level(item)) is not None:
            phrases += [name] if abs(level) >= least else []
        elif isinstance(item, str):
            parts = (part.strip() for part in re.split(r"[;,|\n]", item, maxsplit=_MAX_PHRASES))
            phrases += [part for part in parts if not _NO_ALARM.fullmatch(part)]
    return phrases[:_MAX_PHRASES]


def in_words(name: str) -> str:
    """`HighCellVoltage` and `high_cell_voltage` are both "high cell voltage"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()


def _level(value: object) -> float | None:
    if value is MISSING:
        return None
    if isinstance(value, bool):
        return float(value)
    if isinstance(value, str) and (word := value.strip().lower()) in _SWITCH_WORDS:
        return _SWITCH_WORDS[word]
    return number(value)
