"""The demo's text. Everything is built as `Text`, so that a file's name is never read as markup."""

import math
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from bms_service.cli.demo.scenes import Scene
from bms_service.daemon.settings.schema import Settings
from bms_service.daemon.view import PackView, learning_advice
from bms_service.lab.output import printable
from simulators.reading import Truth

_UNKNOWN = "-"
_BAR_WIDTH = 30
_MOST_FINDINGS = 2
_HEADINGS = ("Cell", "SOC %", "95 % interval", "Truth %", "Volts", "Give W", "Take W", "Time left")
_FIELDS = (
    "soc_pct",
    "soc_low_pct",
    "soc_high_pct",
    "voltage_v",
    "discharge_power_low_w",
    "charge_power_low_w",
)


def introduction(scene: Scene, settings: Settings) -> Text:
    site = f"http://127.0.0.1:{settings.http.port}"
    places = {
        "Status page": f"{site}/",
        "Metrics": f"{site}/metrics",
        "Subscribe": f"mosquitto_sub -h 127.0.0.1 -p {settings.mqtt.port} -t 'bms/demo/state'",
    }
    text = Text()
    for note in scene.notes:
        text.append(f"{printable(note)}\n", "dim")
    for name, place in places.items():
        text.append(f"\n  {name:13}").append(place, "cyan")
    return text.append(f"\n  {'Stop':13}Ctrl-C\n")


def compiling(share: float) -> Text:
    done = round(_BAR_WIDTH * share)
    return Text(f"Compiling the filter, this once  [{'#' * done:{_BAR_WIDTH}}] {100 * share:3.0f} %")


def heading(scene: Scene) -> Text:
    return Text(f"Playing {printable(scene.title)} at {scene.speed:g} times real time\n", "bold")


def frame(scene: Scene, pack: PackView, truth: Truth | None, ended: bool, most_cells: int) -> RenderableType:
    if pack.estimate is None:
        return Text(f"No estimate yet. {printable(pack.problem or '')}")
    state, cells = pack.estimate.scalars(), pack.estimate.cells
    forecast = pack.forecast.scalars() if pack.forecast else {}
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in _HEADINGS:
        table.add_column(
            heading, justify="right", no_wrap=True, min_width=10 if heading == "Time left" else 5
        )
    columns = {field: getattr(cells, field) for field in _FIELDS}
    series = len(cells.soc_pct)
    shown = min(series, most_cells) if series > 1 else 0
    for index in sorted(cells.soc_pct.argsort()[:shown].tolist()):
        values = {field: column[index] for field, column in columns.items()}
        ends_first = "ends first" if forecast.get("limiting_cell") == index + 1 else ""
        table.add_row(
            str(index + 1), *_figures(values, truth.cell_soc_pct[index] if truth else None), ends_first
        )
    table.add_row(
        "Pack",
        *_figures(state, truth.soc_pct if truth else None),
        _duration(forecast.get("eod_median_s")),
        style="bold",
    )

    lines = [
        f"Current {_number(state['current_a'], '+z.1f')} A. {_outlook(forecast)}",
        *_ageing(state, scene.true_capacity_ah()),
        f"Give and Take: the power that is safe for {pack.settings.power_horizon_s:g} s.",
    ]
    if 0 < shown < series:
        lines.append(f"These are the lowest {shown} of {series} cells; the page has all.")
    if ended:
        lines.append("The log has ended. The page and the broker stay up until Ctrl-C.")
    findings = pack.estimate.findings[:_MOST_FINDINGS]
    noticed = (Text(f"Finding: {printable(finding['detail'])}", "bold yellow") for finding in findings)
    return Group(table, Text("\n" + "\n".join(lines)), *noticed)


def _ageing(state: dict[str, Any], true_ah: float | None) -> list[str]:
    low_ah, high_ah = state["capacity_low_ah"], state["capacity_high_ah"]
    interval = "" if low_ah is None else f" ({low_ah:.3g} to {high_ah:.3g})"
    truth = "" if true_ah is None else f"; truly {true_ah:.3g}"
    lines = [f"Capacity {state['capacity_ah']:.3g} Ah{interval}{truth}, after {state['cycles']:.1f} cycles."]
    if state["learning_pct"] is not None:
        lines.append(f"Learning {state['learning_pct']:.0f} %. {learning_advice(state)}")
    return lines


def _figures(values: dict[str, Any], truth_pct: float | None) -> list[str | Text]:
    soc_pct, low_pct, high_pct, voltage_v, give_w, take_w = (values[field] for field in _FIELDS)
    held = truth_pct is None or values["soc_low_pct"] <= truth_pct <= values["soc_high_pct"]
    return [
        _number(soc_pct, ".1f"),
        f"{_number(low_pct, '.1f')} to {_number(high_pct, '4.1f')}",
        Text(_number(truth_pct, "z.1f"), "green" if held else "yellow"),
        _number(voltage_v, ".3f"),
        _number(give_w, ".1f" if give_w < 100 else ".0f"),
        _number(take_w, ".1f" if take_w < 100 else ".0f"),
    ]


def _outlook(forecast: dict[str, Any]) -> str:
    if not forecast:
        return ""
    if forecast["status"] == "learning":
        return "The forecast is still learning the load."
    if forecast["status"] != "ok" and forecast["full_s"]:
        return f"Full in about {_duration(forecast['full_s'])}."
    if forecast["status"] != "ok":
        return "Not discharging, so there is no forecast."
    low_s, high_s = forecast["eod_low_s"], forecast["eod_high_s"]
    if low_s is None:
        return "No end in sight at this load."
    if high_s is None:
        return f"Time left is at least {_duration(low_s)}."
    return f"Time left is {_duration(low_s)} to {_duration(high_s)} (95 % interval)."


def _number(value: float | None, style: str) -> str:
    return _UNKNOWN if value is None or math.isnan(value) else format(value, style)


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return _UNKNOWN
    if seconds < 120:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 48:
        return f"{hours / 24:.1f} d"
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"
