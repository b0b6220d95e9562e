"""Builds the dashboard with Grafana's own SDK, whose types follow its schema.

python deploy/grafana/build_dashboard.py > deploy/grafana/batteries.json
"""

from grafana_foundation_sdk.builders import dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.builders.common import ReduceDataOptions, VizLegendOptions, VizTooltipOptions
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model

SOURCE = model.DataSourceRef("prometheus", "${datasource}")
GATEWAY = '{instance="$gateway"}'
PACK = '{instance="$gateway", pack="$pack"}'


def rate(counter: str) -> str:
    return f"rate({counter}{PACK}[$__rate_interval])"


def quantile(share: float, histogram: str, by: str = "le") -> str:
    return f"histogram_quantile({share}, sum by ({by}) ({rate(histogram + '_bucket')}))"


def colour(name: str) -> model.DynamicConfigValue:
    return model.DynamicConfigValue("color", model.FieldColor(model.FieldColorModeId.FIXED, name))


def figure(title: str, expression: str, unit: str) -> stat.Panel:
    """An instant query, so that a value that has ended is not shown as the present one."""
    return (
        stat.Panel()
        .title(title)
        .datasource(SOURCE)
        .with_target(prometheus.Dataquery().ref_id("A").expr(expression).instant())
        .reduce_options(ReduceDataOptions().calcs(["lastNotNull"]))
        .color_mode(common.BigValueColorMode.NONE)
        .graph_mode(common.BigValueGraphMode.NONE)
        .unit(unit)
        .no_value("unknown")
        .span(4)
        .height(4)
    )


def lamp(title: str, expression: str, good: str, bad: str) -> stat.Panel:
    words = {"1": model.ValueMappingResult(good, "green"), "0": model.ValueMappingResult(bad, "red")}
    return (
        figure(title, expression, "none")
        .mappings([model.ValueMap(words)])
        .thresholds(dashboard.ThresholdsConfig().steps([model.Threshold(None, "gray")]))
        .color_mode(common.BigValueColorMode.BACKGROUND)
    )


def graph(title: str, unit: str, queries: dict[str, str]) -> timeseries.Panel:
    panel = (
        timeseries.Panel()
        .title(title)
        .datasource(SOURCE)
        .unit(unit)
        .legend(VizLegendOptions().show_legend(True))
        .tooltip(VizTooltipOptions().mode(common.TooltipDisplayMode.MULTI))
        .show_points(common.VisibilityMode.NEVER)
        .span(12)
        .height(8)
    )
    for index, (legend, expression) in enumerate(queries.items()):
        query = prometheus.Dataquery().ref_id(chr(ord("A") + index)).expr(expression).legend_format(legend)
        panel.with_target(query.range())
    return panel


def banded(title: str, unit: str, metric: str, hue: str, scaling: str = "") -> timeseries.Panel:
    """`metric` has a place for `_low` and `_high`."""
    ends = {"estimate": "", "low": "_low", "high": "_high"}
    edge = [colour(hue), model.DynamicConfigValue("custom.lineWidth", 0)]
    fill = [
        model.DynamicConfigValue("custom.fillBelowTo", "low"),
        model.DynamicConfigValue("custom.fillOpacity", 25),
    ]
    return (
        graph(title, unit, {legend: metric.format(end) + PACK + scaling for legend, end in ends.items()})
        .description("The band is the 95 % credible interval.")
        .min(0)
        .override_by_name("estimate", [colour(hue)])
        .override_by_name("low", edge)
        .override_by_name("high", edge + fill)
    )


def each_cell(title: str, unit: str, metric: str, scaling: str = "") -> timeseries.Panel:
    return (
        graph(title, unit, {"cell {{cell}}": metric + PACK + scaling})
        .legend(VizLegendOptions().show_legend(False))
        .tooltip(VizTooltipOptions().mode(common.TooltipDisplayMode.SINGLE))
        .span(8)
    )


def choice(name: str, query: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(name.capitalize())
        .datasource(SOURCE)
        .query(query)
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def rows() -> dict[str, list[stat.Panel | timeseries.Panel]]:
    latency = {
        "median": quantile(0.5, "bms_sample_latency_seconds"),
        "99th percentile": quantile(0.99, "bms_sample_latency_seconds"),
        "budget": f"bms_budget_seconds{PACK}",
    }
    stages = {"{{stage}}": quantile(0.99, "bms_stage_duration_seconds", "le, stage")}
    traffic = {
        "samples": rate("bms_samples_total"),
        "missed deadlines": rate("bms_deadline_misses_total"),
        "rejected: {{reason}}": rate("bms_samples_rejected_total") + " > 0",
        "link: {{reason}}": rate("bms_source_faults_total") + " > 0",
    }
    energy = {
        "in": f"increase(bms_charged_joules_total{PACK}[1d]) / 3600",
        "out": f"increase(bms_discharged_joules_total{PACK}[1d]) / 3600",
    }
    voltages = f"bms_cell_voltage_volts{PACK}"
    return {
        "Now": [
            figure("State of charge", f"bms_soc_ratio{PACK}", "percentunit").decimals(1),
            figure("Energy left", f"bms_energy_joules{PACK} / 3600", "watth"),
            figure("Time left", f"bms_eod_median_seconds{PACK}", "s"),
            figure("Time to full", f"bms_full_seconds{PACK}", "s"),
            figure("Since full", f"bms_since_full_seconds{PACK}", "s"),
            figure("Findings", f"sum(bms_findings{PACK})", "none"),
            figure("Can give", f"bms_discharge_power_low_watts{PACK}", "watt"),
            figure("Health", f"bms_soh_ratio{PACK}", "percentunit").decimals(0),
            figure("Cycles", f"bms_cycles_total{PACK}", "none").decimals(1),
            figure("Learning", f"bms_learning_ratio{PACK}", "percentunit").decimals(0),
            lamp("Source", f"bms_source_up{PACK}", "live", "stale"),
            lamp("Broker", f"bms_mqtt_connected{GATEWAY}", "connected", "down"),
        ],
        "Charge and power": [
            banded("State of charge", "percentunit", "bms_soc{}_ratio", "green").max(1),
            banded("Time left", "s", "bms_eod{}_seconds", "blue"),
            graph("Power in", "watt", {"power": f"bms_voltage_volts{PACK} * bms_current_amperes{PACK}"}).span(
                8
            ),
            banded("Discharge power available", "watt", "bms_discharge_power{}_watts", "orange").span(8),
            banded("Charge power available", "watt", "bms_charge_power{}_watts", "purple").span(8),
        ],
        "Findings and ageing": [
            graph("Findings", "none", {"{{severity}}: {{kind}} {{cell}}": f"bms_finding{PACK}"}).min(0),
            graph("Energy in the last 24 hours", "watth", energy).min(0),
            banded("Capacity", "amph", "bms_capacity{}_coulombs", "green", " / 3600"),
            banded("Health", "percentunit", "bms_soh{}_ratio", "blue"),
        ],
        "Cells": [
            each_cell("State of charge", "percentunit", "bms_cell_soc_ratio"),
            each_cell("Voltage", "volt", "bms_cell_voltage_volts").decimals(3),
            each_cell("Resistance", "ohm", "bms_cell_resistance_ohms"),
            each_cell("Capacity", "amph", "bms_cell_capacity_coulombs", " / 3600").span(12),
            graph("Voltage spread", "volt", {"spread": f"max({voltages}) - min({voltages})"}).min(0),
        ],
        "Service": [
            graph("Latency against the budget", "s", latency).override_by_name("budget", [colour("red")]),
            graph("Stages, 99th percentile", "s", stages),
            graph("Samples and faults", "cps", traffic).min(0),
            graph("Age of the latest sample", "s", {"age": f"bms_sample_age_seconds{PACK}"}).min(0),
        ],
    }


def build() -> model.Dashboard:
    board = (
        dashboard.Dashboard("Batteries")
        .uid("bms-service")
        .tags(["battery"])
        .refresh("30s")
        .time("now-12h", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(choice("gateway", "label_values(bms_mqtt_connected, instance)"))
        .with_variable(choice("pack", f"label_values(bms_source_up{GATEWAY}, pack)"))
    )
    for title, panels in rows().items():
        board.with_row(dashboard.Row(title))
        for panel in panels:
            board.with_panel(panel)
    built = board.build()
    for number, panel in enumerate(built.panels, 1):
        panel.id_val = number
    return built


if __name__ == "__main__":
    print(JSONEncoder(sort_keys=True, indent=2).encode(build()))
