"""Real SCADA programs in front of the five simulated devices. scripts/test-scada runs this."""

import os
import struct
import time

import pytest

from admin import start
from browser import Browser
from gateway import mbgated, wait_until
from programs import Collectd, Fuxa, NodeRed

pytest_plugins = ["conftest"]  # the fixtures of tests/e2e

LOST = "chiller.ch1_temperature"
OTHERS = ["heater.output_voltage", "ssa.drive_detector_voltage", "heatpump.outdoor_temperature",
          "oven.temperature"]
NO_VALUE_WITHIN = 5
SCREEN = {
    "heater": ["output_voltage", "output_current", "output_power", "stop_output"],
    "chiller": ["ch1_temperature", "ch2_temperature", "ch1_setpoint", "run"],
    "ssa": ["forward_power", "reflected_power", "drive_detector_voltage", "rf_enable"],
    "heatpump": ["water_out_temperature", "outdoor_temperature", "tank_setpoint", "power"],
    "oven": ["temperature", "setpoint", "run"],
    "gateway": ["check_value", "devices_configured", "devices_answering", "oven_state"],
}


class Plant:
    """With the gateway's default poll intervals and timeouts."""

    def __init__(self, rig, **server):
        self.rig = rig
        rig.config["server"].update(server)
        for device in rig.config["devices"]:
            del device["poll_ms"], device["timeout_ms"]
        self.admin, self.gateway, self.sim = start(rig)

    def value(self, tag):
        return self.admin.point(tag)["value"]

    def wait_until_shown(self, program, tags):
        expected = [pytest.approx(self.value(tag), rel=1e-6) for tag in tags]
        wait_until(lambda: [program.value(tag) for tag in tags] == expected, f"{tags} to be shown")

    def check_outages(self, program, shows_no_value=None):
        """A device is unplugged and returns, and then the gateway is restarted."""
        shows_no_value = shows_no_value or (lambda: program.value(LOST) is None)
        self.wait_until_shown(program, [LOST, *OTHERS])
        assert program.local_addresses() == {"127.0.0.1"} and not shows_no_value()
        unplugged_at = time.monotonic()
        self.sim.line("chiller", "unplug")
        wait_until(shows_no_value, "the chiller to have no value", NO_VALUE_WITHIN)
        print(f"No value after {time.monotonic() - unplugged_at:.1f} s")
        self.show_voltage(program, 123)
        self.wait_until_shown(program, OTHERS)
        assert shows_no_value()
        self.sim.line("chiller", "plug")
        self.gateway.wait_for_state("chiller", "online")
        self.wait_until_shown(program, [LOST])

        self.gateway.stop()
        stopped_at = time.monotonic()
        wait_until(shows_no_value, "the program to notice that the gateway has gone")
        print(f"No value {time.monotonic() - stopped_at:.1f} s after the gateway stopped")
        self.sim.set("heater", "holding", 256, 770)
        self.gateway = self.rig.start()
        self.show_voltage(program, 77)
        self.wait_until_shown(program, [LOST, *OTHERS])

    def show_voltage(self, program, volts):
        self.sim.set("heater", "holding", 256, 10 * volts)
        wait_until(lambda: program.value("heater.output_voltage") == volts, "the new voltage")

    def check_writes(self, program):
        """Returns what the program's write() gave for a value that is out of range."""
        assert self.admin.run("set", "chiller.request_remote", "1").returncode == 0
        for tag, value in ("chiller.ch1_setpoint", 21.5), ("chiller.run", 0):
            assert self.value(tag) != value and not program.write(tag, value)
            self.gateway.wait_for_log(f"write {tag} by 127.0.0.1")
            assert self.value(tag) == value
        before = self.sim.writes("chiller")
        refusal = program.write("chiller.ch1_setpoint", 999)
        self.gateway.wait_for_log("write chiller.ch1_setpoint by 127.0.0.1.*999")
        assert self.sim.writes("chiller") == before
        return refusal


@pytest.fixture
def browser(folder, cleanup):
    browser = Browser(folder / "profile")
    cleanup.callback(browser.quit)
    browser.resize(1010, 500)
    return browser


@pytest.fixture
def start_fuxa(folder, cleanup, browser):
    def start_for(plant):
        fuxa = Fuxa(folder, cleanup).start()
        fuxa.import_connections(browser, mbgated("-c", plant.gateway.path, "--map=fuxa").stdout)
        return fuxa
    return start_for


@pytest.mark.parametrize("order", ["high-first", "low-first"])
def test_fuxa_has_every_value_and_writes(make_rig, start_fuxa, order):
    def differences():
        """A counter that runs must lie between the readings before and after FUXA's scan."""
        before = {point["tag"]: point for point in plant.admin.json("get", "*")}
        heartbeat = fuxa.value("gateway.heartbeat")
        wait_until(lambda: fuxa.value("gateway.heartbeat") > heartbeat + 2)
        shown = fuxa.values(tags)
        after = {point["tag"]: point for point in plant.admin.json("get", "*")}
        return {tag: (shown[tag], after[tag]["value"]) for tag in tags
                if not is_between(shown[tag], before[tag]["value"], after[tag]["value"])}

    def is_between(shown, before, after):
        if None in (shown, before, after):
            return shown == after
        return shown == pytest.approx(after, rel=1e-6) or before <= shown <= after

    plant = Plant(make_rig(), on_stale="mark", word_order=order)
    fuxa = start_fuxa(plant)
    # An age and a reply time differ from one read to the next, and a write-only tag has no value.
    tags = [tag for tag, row in plant.gateway.tags.items() if row["type"] != "text"
            and row["access"] != "w" and not tag.endswith(("_age", "_reply_time"))]
    assert len(tags) > 550 and differences() == {}
    print(f"{len(tags)} values are equal")
    assert plant.check_writes(fuxa) is None
    wait_until(lambda: "Illegal data value" in fuxa.log(), "the refusal in FUXA's log")


@pytest.mark.parametrize("order, left_out", [("high-first", []), ("low-first", ["i64", "f64"])])
def test_fuxa_reads_the_other_types_and_their_marks(make_rig, start_fuxa, order, left_out):
    rig = make_rig("bus,tcp,mbap,0,8N1,odd=sinclair@1")
    points = rig.sim.directory / "odd.csv"
    points.write_text("name,address,type\ni16,holding:45,i16\nu32,holding:46,u32\n"
                      "i32,holding:48,i32\ni64,holding:50,i64\nf64,holding:54,f64\n")
    rig.device("odd").update(driver="generic", options={"points": str(points), "max_read": 40})
    values = {"i16": -5, "u32": 3_000_000_000, "i32": -70000, "i64": -2**40, "f64": 0.1 + 0.2}
    words = struct.unpack(">13H", struct.pack(">hIiqd", *values.values()))
    rig.sim.set("odd", "holding", 45, *words)
    plant = Plant(rig, on_stale="mark", word_order=order)
    fuxa = start_fuxa(plant)
    expected = {f"odd.{name}": None if name in left_out else values[name] for name in values}
    wait_until(lambda: fuxa.values(list(expected)) == expected, "the values")
    plant.sim.line("bus", "unplug")
    wait_until(lambda: set(fuxa.values(list(expected)).values()) == {None}, "the marks")


def test_fuxas_screen_shows_that_a_lost_device_has_no_value(make_rig, start_fuxa, browser):
    def chiller_is_blank():
        texts = browser.texts("[id^=VAL_chiller] text")
        return len(texts) == 4 and all(text.startswith("NaN") for text in texts)

    plant = Plant(make_rig(), on_stale="mark")
    fuxa = start_fuxa(plant)
    fuxa.add_view({device: [plant.gateway.tags[f"{device}.{point}"] for point in points]
                   for device, points in SCREEN.items()})
    browser.get(fuxa.url + "home")
    wait_until(lambda: browser.texts("#VAL_gateway-check_value text") == ["123456"], "the screen")
    if pictures := os.environ.get("MBGATE_SCREENSHOTS"):
        plant.sim.line("oven", "unplug")
        wait_until(lambda: browser.texts("#VAL_oven-run text") == ["NaN"])
        browser.save_screenshot(f"{pictures}/fuxa.png")
        plant.sim.line("oven", "plug")
        plant.gateway.wait_for_state("oven", "online")
    plant.check_outages(fuxa, chiller_is_blank)
    wait_until(lambda: browser.texts("#VAL_heater-output_voltage text") == ["77.0 V"]
               and not chiller_is_blank())


def test_without_marks_fuxa_keeps_the_old_value_as_the_export_warns(make_rig, start_fuxa):
    plant = Plant(make_rig())
    fuxa = start_fuxa(plant)
    plant.wait_until_shown(fuxa, [LOST])
    last = fuxa.value(LOST)
    plant.sim.line("chiller", "unplug")
    wait_until(lambda: fuxa.value("gateway.devices_answering") == 4)
    plant.show_voltage(fuxa, 123)
    assert fuxa.value(LOST) == last


def test_node_red(make_rig, folder, cleanup):
    plant = Plant(make_rig())
    node_red = NodeRed(folder, cleanup).start(plant.gateway, [LOST, *OTHERS])
    plant.wait_until_shown(node_red, OTHERS)
    assert "exception 3" in plant.check_writes(node_red)
    plant.check_outages(node_red)


@pytest.mark.parametrize("on_stale", ["exception", "mark"])
def test_collectd(make_rig, folder, cleanup, on_stale):
    plant = Plant(make_rig(), on_stale=on_stale)
    plant.check_outages(Collectd(folder, cleanup).start(plant.gateway, [LOST, *OTHERS]))
