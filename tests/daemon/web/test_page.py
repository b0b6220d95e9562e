"""The status page of a real daemon, in Chromium."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.daemons import Client, Daemon, sample
from tests.support.discharge import PACK, discharge
from tests.support.needs import program
from tests.support.processes import Mosquitto

MARKUP = '<img src=x onerror="alert(1)">&amp;<b>'
PATIENT = {"cell": "nmc", "capacity_ah": 10, "stale_after_s": 3600}
PACKS = {
    MARKUP: PACK,
    "container": PATIENT | {"series": 400},
    "single": PATIENT | {"forecast_interval_s": 0},
    "quiet": PATIENT | {"series": 2, "stale_after_s": 0.2},
    "absent": PATIENT,
    "left": PATIENT | {"series": 2},
    "right": PATIENT | {"series": 2},
}
BANKS = {"bank": {"packs": ["left", "right"]}}
ORDER = ["bank", "left", "right", MARKUP, "container", "single", "quiet", "absent"]
expect.set_options(timeout=60_000)
pytestmark = pytest.mark.xdist_group("page")  # one daemon serves them all


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    with Mosquitto(folder) as broker, Daemon(folder, broker.port, packs=PACKS, banks=BANKS) as daemon:
        with Client(daemon.start().broker_port) as client:
            daemon.state, daemon.forecast = discharge(client, f"bms/{MARKUP}")
            client.ask(sample(0, cells=[3.9] * 122 + [3.6, None] + [3.9] * 276), "bms/container")
            client.ask(sample(0, cells=[3.9]), "bms/single")
            client.ask(sample(0), "bms/quiet")
            client.ask(sample(0, board_alarms=["<img src=x>"]), "bms/left")
            for second in range(1, 20):
                client.ask(sample(second, cells=[3.8, 4.5], board_alarms=["<img src=x>"]), "bms/left")
        yield daemon


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=["--disable-quic"])


@pytest.fixture
def page(browser, daemon):
    """It fails its test on any console message, script error, dialog or request to another place."""
    address = f"http://127.0.0.1:{daemon.http_port}/"
    trouble = []
    with browser.new_context() as context:
        page = context.new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(str(what)))
        page.on("request", lambda request: request.url.startswith(address) or trouble.append(request.url))
        page.goto(address)
        expect(page.locator(".battery")).to_have_count(len(ORDER))
        expect(part(page, "absent", "status")).to_have_text("Waiting")
        page.trouble = trouble
        yield page
    assert trouble == []


def part(page, pack, name):
    return page.locator(".battery").nth(ORDER.index(pack)).locator(f"[data-part={name}]")


def number(locator):
    return float(re.search(r"[\d.]+", locator.inner_text())[0])


def test_a_name_that_looks_like_html_stays_text(page):
    assert part(page, MARKUP, "name").inner_text() == MARKUP
    assert page.locator(".battery img, h2 *").count() == 0


def test_it_shows_the_published_figures(page, daemon):
    state = daemon.state
    assert part(page, MARKUP, "status").inner_text() == "Live"
    assert number(part(page, MARKUP, "soc")) == pytest.approx(state["soc_pct"], abs=0.06)
    assert number(part(page, MARKUP, "soc-range")) == pytest.approx(state["soc_low_pct"], abs=0.06)
    assert number(part(page, MARKUP, "discharge")) == pytest.approx(state["discharge_power_low_w"], rel=0.01)
    assert number(part(page, MARKUP, "time-left")) == pytest.approx(
        daemon.forecast["eod_median_s"] / 60, abs=0.51
    )
    for shape in (".band", ".line", ".fan"):
        assert part(page, MARKUP, "history").locator(shape).count() == 1


def test_it_follows_new_samples_without_a_reload(page, daemon):
    with Client(daemon.broker_port) as client:
        client.ask(sample(1, 2.0, cells=[3.92]), "bms/single")
    expect(part(page, "single", "flow")).to_have_text("7.84 W")
    expect(part(page, "single", "flow-name")).to_have_text("Charging")
    expect(part(page, "single", "time-range")).to_have_text("Forecasts are turned off")
    expect(part(page, "single", "cell-section")).to_be_hidden()


def test_the_weak_and_the_unread_are_found_among_400_cells(page):
    expect(part(page, "container", "cell-summary")).to_contain_text("1 with no reading")
    part(page, "container", "cell-details").locator("summary").click()
    rows = part(page, "container", "cell-rows").locator("tr")
    expect(rows).to_have_count(400)
    expect(rows.nth(122)).to_contain_text("3.600 V")
    expect(part(page, "container", "cell-summary")).to_contain_text("lowest is cell 123")


def test_each_figure_of_the_cells_can_be_chosen(page):
    expect(part(page, "container", "cell-summary")).to_contain_text("Spread 300 mV")
    for name, unit in [("Voltage", "V"), ("Capacity", "Ah"), ("Resistance", "mΩ")]:
        part(page, "container", "quantities").get_by_text(name).click()
        expect(part(page, "container", "cells").locator("text").first).to_contain_text(unit)


def test_a_bank_comes_first_with_its_packs_findings_and_the_packs_folded_beneath(page):
    assert page.locator("h2").all_inner_texts() == ORDER
    expect(part(page, "bank", "warning")).to_contain_text("No samples from right")
    expect(part(page, "bank", "findings")).to_contain_text("Alarm · left")
    expect(part(page, "left", "noticed")).to_be_visible()
    expect(part(page, "left", "readings")).to_be_hidden()
    part(page, "left", "name").click()
    expect(part(page, "left", "findings")).to_contain_text("<img src=x>")
    expect(part(page, "left", "cell-summary")).to_contain_text("Spread 700 mV")
    expect(part(page, "left", "findings")).to_contain_text(re.compile(r"Cell 2.*4\.5"))
    expect(part(page, "left", "cell-summary")).not_to_contain_text("lowest is cell 2")
    part(page, "left", "quantities").get_by_text("Voltage").click()
    expect(part(page, "left", "cell-summary")).to_contain_text("highest is cell 2 at 4.500")
    expect(part(page, MARKUP, "all-well")).to_be_visible()


def test_on_charge_it_shows_the_time_to_full(page):
    def charging(route):
        answer = route.fetch().json()
        for battery in answer["batteries"]:
            times_s = {"full_s": 3600, "full_low_s": 3000, "full_high_s": 5400}
            battery["forecast"] = {"status": "not_discharging"} | times_s
        route.fulfill(json=answer)

    page.route("**/page.json", charging)
    expect(part(page, MARKUP, "time-name")).to_have_text("Time to full")
    expect(part(page, MARKUP, "time-range")).to_have_text("50 min to 1 h 30 min")
    page.unroute_all(behavior="wait")


def test_a_daily_cycle_has_no_fan_and_limits_and_doubt_are_put_in_words(page):
    def cycling(route):
        answer = route.fetch().json()
        battery = answer["batteries"][ORDER.index(MARKUP)]
        battery["forecast"] |= {"eod_high_s": None}
        battery["state"] |= {"charge_limited_by": "soc", "charge_limiting_cell": 2}
        battery["state"] |= {"discharge_limited_by": "stale", "discharge_limiting_cell": None}
        battery["state"] |= {"soc_low_pct": 30, "soc_high_pct": 95}
        route.fulfill(json=answer)

    expect(part(page, MARKUP, "history").locator(".fan")).to_have_count(1)
    expect(part(page, MARKUP, "wide-note")).to_be_hidden()
    page.route("**/page.json", cycling)
    expect(part(page, MARKUP, "wide-note")).to_be_visible()
    expect(part(page, MARKUP, "charge-note")).to_contain_text("Limit: cell 2 may be full")
    expect(part(page, MARKUP, "discharge-note")).to_contain_text("Limit: no usable reading")
    expect(part(page, MARKUP, "history").locator(".fan")).to_have_count(0)
    page.unroute_all(behavior="wait")


def test_stale_and_missing_data_are_marked(page):
    expect(part(page, "quiet", "warning")).to_contain_text("Stale: no sample for")
    expect(part(page, "quiet", "readings")).to_have_css("filter", "grayscale(1)")
    expect(part(page, "absent", "status")).to_have_text("Waiting")
    expect(part(page, "absent", "readings")).to_be_hidden()


def test_it_says_when_the_daemon_does_not_answer_and_recovers(page):
    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("the daemon has not answered")
    expect(part(page, MARKUP, "status")).to_have_text("Unknown")
    page.context.set_offline(False)
    expect(part(page, MARKUP, "status")).to_have_text("Live")
    page.trouble[:] = [line for line in page.trouble if "ERR_INTERNET_DISCONNECTED" not in line]


def test_it_fits_a_phone_in_light_and_dark(page):
    page.set_viewport_size({"width": 340, "height": 700})
    part(page, MARKUP, "cell-details").locator("summary").click()
    backgrounds = set()
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
        assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert len(backgrounds) == 2
    page.set_viewport_size({"width": 390, "height": 700})
    table = part(page, MARKUP, "cell-details").locator(".scroller")
    expect(table.locator("tbody tr").first).to_contain_text("mΩ")
    assert table.evaluate("box => box.scrollWidth <= box.clientWidth")
