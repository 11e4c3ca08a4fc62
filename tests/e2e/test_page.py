"""The web page in headless Chromium. MBGATE_SCREENSHOTS names a folder to keep pictures in."""

import os
import re
import signal

import pytest

from admin import MARKUP, start, start_hostile
from browser import Browser
from gateway import free_port, wait_until
from pki import DAY, Site
from raw_client import RawClient
from wall_clock import WallClock

COLOURED = """return [...document.querySelectorAll("body *")].filter(e => e.checkVisibility())
    .flatMap(e => ["color", "backgroundColor", "borderLeftColor"].map(p => getComputedStyle(e)[p]))
    .map(colour => colour.match(/[\\d.]+/g).slice(0, 3).map(Number))
    .filter(rgb => Math.max(...rgb) - Math.min(...rgb) > 30).length"""
CUT_LABELS = """return [...document.querySelectorAll(".label, .name")]
    .filter(e => e.scrollWidth > e.clientWidth).map(e => e.textContent)"""


@pytest.fixture
def page(folder, cleanup):
    browser = Browser(folder / "profile")
    cleanup.callback(browser.quit)
    browser.resize(1280, 800)
    return browser


def wait_for_text(page, selector, text):
    wait_until(lambda: any(text in shown for shown in page.texts(selector)), repr(text))


def photograph(page, name):
    """Also checks that nothing sticks out sideways, on a panel PC and on a phone."""
    for width, height in (360, 740), (800, 600), (1280, 800):
        page.resize(width, height)
        assert page.execute_script("return document.documentElement.scrollWidth") <= width
        assert page.execute_script(CUT_LABELS) == []
        if folder := os.environ.get("MBGATE_SCREENSHOTS"):
            page.save_screenshot(f"{folder}/{name}-{width}.png")


def test_from_a_calm_plant_to_an_alarm_and_a_stale_value(make_rig, page):
    admin, _, sim = start(make_rig())
    page.get(admin.url)
    wait_for_text(page, "h1", "5 devices online, no alarms")
    assert page.texts(".card h3") == ["heater", "chiller", "ssa", "heatpump", "oven"]
    assert len(page.texts(".lines .percent")) == 5 and page.execute_script(COLOURED) == 0
    photograph(page, "calm")
    page.find_element("link text", "Tags").click()
    wait_for_text(page, ".offer li", "not tried in Ignition")
    links = page.find_elements("css selector", "[download]")
    assert [link.get_property("href") for link in links] == [
        admin.url + path for path in (
            "map.csv", "export/kepware-1.csv", "export/ignition.json", "export/fuxa.json")]
    assert 'on_stale = "mark"' in page.texts(".offer .warning + b")[0]
    photograph(page, "tags")
    page.find_element("link text", "mbgate").click()

    sim.set("heater", "holding", 262, 1)
    sim.control("ssa", "warning", 435)
    sim.line("oven", "unplug")
    wait_for_text(page, "h1", "3 of 5 devices need attention")
    assert page.texts(".troubles .badge") == ["fault", "offline", "warning"]
    assert "plugged in" in page.texts(".troubles .text")[1] and page.execute_script(COLOURED) > 0
    assert [bool(re.fullmatch(r"since .*\d\d:\d\d:\d\d", text))
            for text in page.texts(".troubles .since")] == [True] * 3
    photograph(page, "alarm")

    page.find_element("css selector", ".card").click()
    wait_for_text(page, ".points .value", "50.0 %")
    assert page.texts("#details h2")[:2] == ["Active alarms", "Output"]
    assert page.texts(".points .name")[:2] == ["fuse_fault", "output_voltage"]
    photograph(page, "device")
    page.find_element("link text", "Its events").click()
    wait_for_text(page, ".events .before", "output voltage 200.0 V")
    assert page.texts(".events .subject") == ["heater.fuse_fault", "heater"]
    page.find_element("link text", "Events").click()
    wait_for_text(page, ".events .subject", "oven")
    assert page.texts(".events .doubt") == ["offline"] and page.texts(".events .fault") == ["fault"]
    photograph(page, "events")
    page.find_element("link text", "Reloads").click()
    wait_until(lambda: page.texts(".events .subject") == ["start"])
    link = page.find_element("css selector", "[download]").get_attribute("href")
    assert len(admin.fetch("/" + link.removeprefix(admin.url)).text.splitlines()) == 2
    page.get(admin.url + "#/heater")
    wait_for_text(page, ".points .value", "50.0 %")
    page.find_element("id", "search").send_keys("Output 1000")
    assert page.texts(".points .name") == ["output_voltage"]
    sim.set("heater", "holding", 256, 1234)
    wait_for_text(page, ".points .value", "123.4 V")
    assert "L" in page.find_element("css selector", ".trend path").get_attribute("d")

    sim.line("heater", "unplug")
    wait_for_text(page, ".points .stale .badge", "stale")
    assert page.texts(".points s") == ["123.4 V"] and page.texts(".points b") == []
    page.find_element("id", "search").send_keys("\b" * 11)
    photograph(page, "stale")
    fetched = page.execute_script(
        "return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(url.startswith(admin.url) for url in fetched) and page.get_log("browser") == []


def test_nothing_looks_current_while_the_daemon_hangs_or_is_gone(make_rig, page, cleanup):
    admin, gateway, _ = start(make_rig("heater", "ssa"))
    page.get(admin.url)
    wait_for_text(page, ".highlight b", "200")
    cleanup.callback(gateway.process.send_signal, signal.SIGCONT)
    gateway.process.send_signal(signal.SIGSTOP)
    wait_for_text(page, "#lost", "does not answer")
    assert page.texts(".highlight b") == [] and "NO CONNECTION" in page.title
    assert page.texts(".card .heading .badge") == ["unknown", "unknown"]
    photograph(page, "lost")

    gateway.process.send_signal(signal.SIGCONT)
    page.get(admin.url + "#/heater")
    wait_for_text(page, ".points b", "200")
    assert page.texts("#lost") == []
    gateway.stop()
    wait_for_text(page, "#lost", "does not answer")
    assert page.texts(".points b") == [] and "200.0 V" in page.texts(".points s")


def test_hostile_text_stays_text_and_wide_numbers_are_exact(make_rig, page):
    admin, _, _ = start_hostile(make_rig)
    page.get(admin.url + "#/odd")
    wait_for_text(page, ".points small", MARKUP)
    values = page.texts(".points b")
    assert page.texts("#details h2") == ["Measurements", "Status and other values"]
    assert values[:2] == [str(2**64 - 1), str(-2**63 + 1)] and values[4] == "0.30000000000000004"
    assert len(values) == 6 and values[5].startswith("=<b>")
    assert page.find_elements("css selector", "main img, main i") == []
    assert page.get_log("browser") == []
    photograph(page, "hostile")
    page.get(admin.url + "#/nobody")
    wait_for_text(page, "h1", "No device has this name")


def test_clients_over_tls_and_a_certificate_that_runs_out(make_rig, folder, page):
    rig = make_rig("heater")
    site = Site(rig.config, folder, days=(-1, 20))
    clock = WallClock(folder)
    admin, _, _ = start(rig, environment=clock.environment)
    with site.connect(site.authority.issue(MARKUP, "<b>Viewer")):
        page.get(admin.url)
        wait_for_text(page, ".clients td", "<b>Viewer")
        assert any(text.startswith(r"CN=\<img src=x") for text in page.texts(".clients td"))
        wait_for_text(page, ".troubles", "server.tls.certificate expires on")
        photograph(page, "tls")
    clock.set_offset(-2000 * DAY)
    wait_for_text(page, "h1", "Clients cannot connect over TLS")
    wait_for_text(page, ".troubles .fault", "this machine's clock says")


def test_an_rtu_client_and_a_line_that_accepts(make_rig, page):
    rig = make_rig("heater")
    port, yard = free_port(), free_port()
    rig.config["server"]["rtu_listen"] = f"127.0.0.1:{port}"
    rig.config["lines"].append(
        {"name": "yard", "accept": f"127.0.0.1:{yard}", "from": ["127.0.0.1"]})
    rig.config["routes"] = [{"unit": 99, "line": "yard"}]
    admin, _, _ = start(rig)
    page.get(admin.url)
    wait_for_text(page, ".lines td", f"accepts on 127.0.0.1:{yard}")
    wait_for_text(page, ".lines .badge", "down")
    with RawClient(port, source="127.0.0.2"), RawClient(yard) as device_server:
        wait_for_text(page, ".clients td", "127.0.0.2 (RTU)")
        device_server.send(bytes.fromhex("01 03 01 00 00 0A C4 31"))
        wait_for_text(page, ".lines td", "another master")
        photograph(page, "rtu")


def test_a_long_page_has_an_index_and_its_trends_do_not_magnify_noise(make_rig, page):
    def drive_power():
        """The scale's ends, and how much of the chart's height the line takes."""
        path = page.find_element("css selector", ".trend path").get_attribute("d")
        heights = [float(y) for y in re.findall(r" ([\d.]+)h0", path)]
        return [float(end) for end in page.texts(".scale span")], (max(heights) - min(heights)) / 24

    def top_of(selector):
        return page.execute_script(
            "return document.querySelector(arguments[0]).getBoundingClientRect().top", selector)

    rig = make_rig("ssa")
    rig.sim.set("ssa", "holding", 16, 943)
    admin, _, sim = start(rig)
    page.get(admin.url + "#/ssa")
    wait_for_text(page, ".index button", "Cooling")
    assert page.texts(".index button") == page.texts("#details h2")
    page.find_element("css selector", ".index button:nth-child(5)").click()
    assert 50 < top_of("#group-4") < 100
    page.find_element("css selector", "#group-4 button").click()
    assert 50 < top_of(".index") < 200

    page.find_element("id", "search").send_keys("1004")
    for millivolts in 940, 946:
        sim.set("ssa", "holding", 16, millivolts)
        wait_for_text(page, ".origin small", f"0x{millivolts:04X}")
    (high, low), share = drive_power()
    assert page.texts(".index") == [] and high - low >= 2 and 0 < share < 0.1


def test_a_doubt_about_a_list_is_shown_as_text(folder, make_rig, page):
    (folder / "extra.csv").write_text("name,address,alarm\nextra,holding:2,<b>High</b>\n")
    rig = make_rig("oven")
    rig.device("oven")["options"] = {"points": str(folder / "extra.csv")}
    admin, _, _ = start(rig)
    page.get(admin.url)
    wait_for_text(page, ".troubles li", '"<b>High</b>" is not applied')
    photograph(page, "doubt")


def test_a_map_shows_why_its_reads_fail(make_rig, page):
    rig = make_rig("heater")
    path = rig.sim.directory / "<b>plc.csv"
    path.write_text("address,tag\n0,heater.output_voltage\n")
    rig.config["maps"] = [{"unit": 2, "file": str(path)}]
    admin, _, sim = start(rig)
    page.get(admin.url)
    wait_for_text(page, ".maps td", "Work")
    assert str(path) in page.texts(".maps td")
    sim.line("heater", "unplug")
    wait_for_text(page, ".maps td", "heater.output_voltage is stale, and row 2 has no stale code")
    photograph(page, "map")
