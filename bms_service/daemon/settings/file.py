"""Reads the settings file, lays the environment over it, and words each mistake as one line."""

import difflib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from bms_service.daemon.settings.schema import BankSettings, DaemonPackSettings, Settings
from bms_service.errors import InputError
from bms_service.text_files import read_toml
from drivers import registry

_PREFIX = "BMS_"
_SEPARATOR = "__"

_Value = TypeVar("_Value")


def load_settings(path: Path, environment: Mapping[str, str] = os.environ) -> Settings:
    """Relative paths in the result start from the file's own folder."""
    try:
        tables = read_toml(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a settings file") from None
    variables = _override(tables, environment)
    try:
        settings = Settings.model_validate(tables)
    except ValidationError as error:
        # A misspelt name also makes the right one missing; the misspelling is the cause.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        origin = variables.get(problem["loc"]) or variables.get(problem["loc"][:-1]) or path
        raise InputError(f"{origin}: {_describe(problem, tables)}") from None
    return _anchored(settings, path.absolute().parent)


def _override(tables: dict[str, Any], environment: Mapping[str, str]) -> dict[tuple[int | str, ...], str]:
    """Apply variables such as BMS_MQTT__PASSWORD, and return the one behind each setting or new table."""
    variables: dict[tuple[int | str, ...], str] = {}
    for variable, text in sorted(environment.items()):
        words = variable.removeprefix(_PREFIX).split(_SEPARATOR)
        if not variable.startswith(_PREFIX) or words[0].lower() not in Settings.model_fields:
            continue
        table, place = tables, []
        for word in words[:-1]:
            place.append(_key_for(word, table))
            if place[-1] not in table:
                variables[tuple(place)] = variable
            table = table.setdefault(place[-1], {})
            if not isinstance(table, dict):
                raise InputError(f"{variable}: {'.'.join(place)} is not a table; check the variable's name")
        key = _key_for(words[-1], table)
        table[key] = text if key == "password" else _list_or_text(text)
        variables[(*place, key)] = variable
    return variables


def _key_for(word: str, table: dict[str, Any]) -> str:
    """The file's own spelling, since a shell cannot name `[packs.Barn-2]` but as BARN_2."""
    if word in table:
        return word
    matches = [key for key in table if re.sub("[^A-Z0-9]", "_", key.upper()) == word.upper()]
    if len(matches) > 1:
        raise InputError(f"{word} in the environment could mean {' or '.join(matches)}; rename one")
    return matches[0] if matches else word.lower()


def _list_or_text(text: str) -> Any:
    try:
        return json.loads(text) if text.startswith(("[", "{")) else text
    except ValueError:
        return text


def _describe(problem: ErrorDetails, tables: dict[str, Any]) -> str:
    place = [str(part) for part in problem["loc"] if part != "[key]"]
    name = ".".join(part if re.fullmatch(r"[\w-]+", part) else ascii(part[:80]) for part in place)
    if problem["type"] == "missing":
        return f"{name} is missing; add it"
    if problem["type"] == "extra_forbidden":
        known = _names_in(place[:-1], tables)
        if close := difflib.get_close_matches(place[-1].lower(), known, n=1):
            return f"{name} is no setting; did you mean {close[0]}?"
        return f"{name} is no setting; " + (f"choose from {', '.join(known)}" if known else "remove it")
    if problem["type"] in ("model_type", "dict_type"):
        return f"{name} must be a table; write it as [{name}]"
    message = problem["msg"].removeprefix("Value error, ")
    return f"{name}: {message}" if name else message


def _names_in(place: list[str], tables: dict[str, Any]) -> list[str]:
    """The settings that the table at `place` takes, as far as they can be told."""
    model: type[BaseModel] = Settings
    if place[:1] == ["banks"]:
        return list(BankSettings.model_fields)
    if place[:1] == ["packs"]:
        model, pack, place = DaemonPackSettings, tables["packs"][place[1]], place[2:]
        if place[:1] in (["source"], ["shunt"]):
            model, place = registry.load(pack[place[0]]["driver"]).settings, place[1:]
    for part in place:
        annotation = model.model_fields[part].annotation if part in model.model_fields else None
        kinds = [kind for kind in (annotation, *get_args(annotation)) if hasattr(kind, "model_fields")]
        if not kinds:
            return []
        model = kinds[0]  # type: ignore[assignment]
    return list(model.model_fields)


def _anchored(value: _Value, folder: Path) -> _Value:
    anchored: Any = value
    if isinstance(value, Path):
        anchored = folder / os.path.expanduser(value)  # noqa: PTH111 - Path's own raises for an unknown user
    elif isinstance(value, dict):
        anchored = {key: _anchored(item, folder) for key, item in value.items()}
    elif isinstance(value, BaseModel):
        changes = {name: new for name, old in value if (new := _anchored(old, folder)) != old}
        if isinstance(value, DaemonPackSettings) and os.path.isfile(folder / value.cell):  # noqa: PTH113
            changes["cell"] = str(folder / value.cell)
        anchored = value.model_copy(update=changes)
    return anchored  # type: ignore[no-any-return]
