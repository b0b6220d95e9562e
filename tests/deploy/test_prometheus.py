"""A real Prometheus, with the deployed settings and rules, scrapes a real daemon."""

import json
import re
import shutil
import subprocess
import urllib.parse
import urllib.request
from pathlib import Path

import pytest
import yaml

from bms_service.daemon.monitoring.scrape import _FORECAST, _STATE
from tests.support.daemons import HOUSE, Client, Daemon, sample
from tests.support.discharge import PACK, discharge
from tests.support.needs import program
from tests.support.processes import Mosquitto, free_port, wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/batteries.json").read_text())
GROUPS = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
ALERTS = [rule["expr"] for group in GROUPS for rule in group["rules"]]
AWKWARD = 'a "b" \\ {ü}'
pytestmark = pytest.mark.xdist_group("prometheus")  # one daemon serves them all


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    packs = {"house": PACK, AWKWARD: HOUSE | {"stale_after_s": 3600}, "absent": HOUSE}
    folder = tmp_path_factory.mktemp("daemon")
    with Mosquitto(folder) as broker, Daemon(folder, broker.port, packs=packs) as daemon:
        with Client(daemon.start().broker_port) as client:
            daemon.state, _ = discharge(client, "bms/house")
            client.ask(sample(0, board_alarms=["overheated"]), f"bms/{AWKWARD}")
        yield daemon


@pytest.fixture(scope="module")
def api(daemon, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("prometheus"), free_port()
    shutil.copy(DEPLOY / "prometheus/alerts.yml", folder)
    settings = (DEPLOY / "prometheus/prometheus.yml").read_text()
    settings = settings.replace("bms:9808", f"127.0.0.1:{daemon.http_port}").replace("15s", "1s")
    (folder / "prometheus.yml").write_text(settings)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(path, **parameters):
        with direct.open(
            f"http://127.0.0.1:{port}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        ) as answer:
            return json.load(answer)["data"]

    def has_scraped_twice():
        try:
            return get("query", query="sum_over_time(up[5m]) >= 2")["result"]
        except OSError:
            return False

    command = [program("prometheus"), f"--web.listen-address=127.0.0.1:{port}"]
    command += ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(has_scraped_twice)
            yield get
        finally:
            server.kill()


def filled(expression):
    """As Grafana would send it."""
    return (
        expression.replace("$gateway", "gateway").replace("$pack", "house").replace("$__rate_interval", "5m")
    )


def test_promtool_finds_no_fault_in_the_metrics(daemon):
    result = subprocess.run(
        [program("promtool"), "check", "metrics"], input=daemon.get("/metrics"), capture_output=True
    )
    assert (result.returncode, result.stdout + result.stderr) == (0, b"")


def test_prometheus_holds_the_published_estimate(api, daemon):
    (series,) = api("query", query='bms_soc_ratio{pack="house"}')["result"]
    assert float(series["value"][1]) == pytest.approx(daemon.state["soc_pct"] / 100, abs=1e-4)
    cells = api("query", query="count by (pack) (bms_cell_soc_ratio)")["result"]
    assert {series["metric"]["pack"]: series["value"][1] for series in cells} == {"house": "4", AWKWARD: "2"}


@pytest.mark.parametrize("expression", QUERIES + ALERTS)
def test_each_expression_runs_and_names_only_series_that_exist(api, expression):
    named, held = set(re.findall(r"\bbms_\w+", expression)), set(api("label/__name__/values"))
    assert named <= held | {f"bms_{gauge.name}" for gauge in _STATE + _FORECAST}
    # With `bool`, a comparison gives a result whenever its labels match, true or not.
    result = api("query", query=re.sub(r" (==|<|>) ", r" \1 bool ", filled(expression)))["result"]
    assert result or named == {"bms_finding"} or not named <= held  # a healthy discharge lacks some


def test_the_dashboard_offers_the_gateway_and_its_packs(api):
    offered = {}
    for variable in DASHBOARD["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", filled(variable["query"])).groups()
        offered[variable["name"]] = set(api(f"label/{label}/values", **{"match[]": selector}))
    assert offered == {"gateway": {"gateway"}, "pack": {"house", AWKWARD, "absent"}}


def test_a_finding_raises_its_alert(api):
    def raised():
        return [
            alert["labels"] for alert in api("alerts")["alerts"] if alert["labels"]["alertname"] == "BmsAlarm"
        ]

    assert [(labels["pack"], labels["kind"]) for labels in wait_until(raised)] == [(AWKWARD, "board_alarm")]


def test_only_the_pack_with_no_source_is_called_stale(api):
    alerts = wait_until(lambda: api("alerts")["alerts"])
    stale = [alert["labels"]["pack"] for alert in alerts if alert["labels"]["alertname"] == "BmsSourceStale"]
    assert stale == ["absent"]
