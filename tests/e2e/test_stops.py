"""Stops and the failsafe's hold, on the real programs."""

import json
import shutil
import signal

import pytest

from admin import Admin
from browser import Browser
from gateway import ROOT, wait_until
from pki import Site
from raw_client import RawClient, frame, read_pdu, write_pdu
from writes import DONE, override

ARMED, TRIPPED, OUTSTANDING, LATCHED = 2, 3, 4, 5
STOP_OUTPUT, OVERRIDE = 0x310, 0x306
SHARED = "bus,pty,rtu,19200,8N1,heater=shimaden-pac46@1,routed=shimaden-pac46@20"
SCADA = "127.0.0.2"
REFUSED = b"\x90\x04"


def add_failsafe(rig, **keys):
    rig.config["server"].update(allow_write=["127.0.0.1", SCADA])
    rig.config["failsafe"] = {
        "timeout_ms": 1500, "clients": [SCADA],
        "actions": [{"tag": "heater.control_input_override", "value": 0}], **keys}


def wait_for_failsafe(gateway, state):
    wait_until(lambda: gateway.words(900) == [state], f"the failsafe's state {state}")


@pytest.fixture
def page(folder, cleanup):
    browser = Browser(folder / "profile")
    cleanup.callback(browser.quit)
    return browser


def shows(page, text):
    return wait_until(lambda: any(text in shown for shown in page.texts("body")), repr(text))


@pytest.mark.parametrize("way", ["tls", "mbgatectl"])
def test_a_stop_overtakes_a_settling_write_and_bars_an_older_start(make_rig, folder, way):
    rig = make_rig("heater")
    rig.device("heater")["settle_ms"] = 60000
    admin, site = Admin(rig.config, folder), Site(rig.config, folder)
    gateway = rig.start()
    rig.sim.fault("heater", "ignore", count=1, function=6)
    with RawClient(gateway.port) as slow:
        slow.send(frame(override(50)) + frame(write_pdu(1020, 0)))
        wait_until(lambda: rig.sim.writes("heater"))
        if way == "tls":
            with site.connect(site.operator) as client:
                assert client.ask(write_pdu(1020, 1))[0] == 16
        else:
            assert admin.run("set", "heater.stop_output", "1").returncode == 0
        rig.sim.set("heater", "holding", 0x300, 500)
        assert [slow.receive()[1], slow.receive()[1]] == [DONE, REFUSED]
    assert rig.sim.writes("heater") == [(6, 0x300, [500]), (6, STOP_OUTPUT, [1])]
    assert gateway.log_lines("stop_output by 127.0.0.1: .*04, it would undo the stop")


def test_an_outstanding_stop_and_a_latch_show_everywhere(make_rig, folder, page):
    rig = make_rig("heater")
    rig.device("heater").update(timeout_ms=300, retries=0)
    add_failsafe(rig, latch=True, timeout_ms=3000)
    admin = Admin(rig.config, folder)
    gateway = rig.start()
    page.get(admin.url)
    rig.sim.fault("heater", "silent", function=6)
    assert admin.run("set", "heater.stop_output", "1").returncode != 0
    status = admin.run("status")
    assert "stop outstanding: heater.stop_output = 1 by mbgatectl" in status.stdout
    assert status.returncode == 1
    assert 'mbgate_device_stops_outstanding{device="heater"} 1' in admin.fetch("/metrics").text
    shows(page, "has not taken effect, and is repeated")
    rig.sim.clear_faults("heater")
    gateway.wait_for("heater.stop_output", 1)
    wait_until(lambda: admin.json("status")["devices"][0]["stops"] == [])
    events = admin.run("events", "--kind", "stop").stdout
    assert "is outstanding" in events and "has taken effect" in events

    with RawClient(gateway.port, source=SCADA) as scada:
        assert scada.is_served()
        wait_for_failsafe(gateway, TRIPPED)
        wait_until(lambda: scada.is_served() and any(
            "waits for an acknowledgement" in text for text in page.texts("body")))
        assert scada.ask(override(10)) == REFUSED
        trips = gateway.words(902)[0]
        assert f"set gateway.failsafe_acknowledged {trips}" in admin.run("status").stdout
        assert "mbgate_failsafe_latched 1" in admin.fetch("/metrics").text
        assert "stays latched" in admin.run("events", "--kind", "failsafe").stdout
        assert admin.run("set", "gateway.failsafe_acknowledged", "soon").returncode != 0
        wrong = admin.run("set", "gateway.failsafe_acknowledged", str(trips + 1))
        assert f"STILL LATCHED: only {trips}," in wrong.stdout
        assert scada.ask(override(10)) == REFUSED
        right = admin.run("set", "gateway.failsafe_acknowledged", str(trips))
        assert right.returncode == 0 and "LATCHED" not in right.stdout
        assert scada.ask(override(10)) == DONE


@pytest.mark.parametrize("boots", [False, True])
def test_a_latch_outlasts_a_restart_but_not_a_boot(make_rig, folder, boots):
    rig = make_rig("heater")
    add_failsafe(rig, latch=True, timeout_ms=100, arm="start")
    environment = {"RUNTIME_DIRECTORY": str(folder)}
    gateway = rig.start(environment=environment)
    wait_for_failsafe(gateway, TRIPPED)
    gateway.stop()
    if boots:
        path = folder / "gateway.conf.failsafe"
        memory = json.loads(path.read_text())
        memory["latch"]["boot"] = "another"
        path.write_text(json.dumps(memory))
    rig.config["failsafe"]["timeout_ms"] = 600000
    gateway = rig.start(environment=environment)
    with RawClient(gateway.port, source=SCADA) as scada:
        assert scada.ask(override(10)) == (DONE if boots else REFUSED)
        assert gateway.words(900) == [ARMED if boots else LATCHED]
        assert scada.ask(write_pdu(903, 1))[0] == 16
        assert scada.ask(override(10)) == DONE


def test_a_state_file_of_release_1_1_0_opens_whole(make_rig, folder):
    """That release wrote it at its second trip, with the amplifier off and the heater away."""
    rig = make_rig("heater", "ssa")
    add_failsafe(rig, feed="heartbeat", timeout_ms=600000)
    rig.config["failsafe"]["actions"].insert(0, {"tag": "ssa.power_off", "value": 1})
    shutil.copy(ROOT / "tests/released/1.1.0.failsafe", folder / "gateway.conf.failsafe")
    gateway = rig.start(environment={"RUNTIME_DIRECTORY": str(folder)})
    wait_for_failsafe(gateway, TRIPPED)
    assert gateway.words(901, 2) == [77, 2]
    assert rig.sim.writes("heater") == [(6, OVERRIDE, [0])] and rig.sim.writes("ssa") == []
    with RawClient(gateway.port, source=SCADA) as scada:
        for heartbeat, state in (77, TRIPPED), (77, TRIPPED), (78, ARMED):
            assert scada.ask(write_pdu(901, heartbeat))[0] == 16
            assert gateway.words(900) == [state]


def test_an_action_follows_a_device_that_is_renamed_during_a_restart(make_rig, folder):
    rig = make_rig("heater")
    add_failsafe(rig, timeout_ms=100, arm="start")
    rig.sim.fault("heater", "silent")
    environment = {"RUNTIME_DIRECTORY": str(folder)}
    gateway = rig.start(wait=False, environment=environment)
    wait_for_failsafe(gateway, OUTSTANDING)
    gateway.stop()
    rig.rules_may_break = True  # the new process cannot know of the old one's last request
    rig.device("heater")["name"] = "kiln"
    rig.config["failsafe"]["actions"][0]["tag"] = "kiln.control_input_override"
    rig.sim.clear_faults("heater")
    wait_for_failsafe(rig.start(environment=environment), TRIPPED)
    assert rig.sim.get("heater", "holding", OVERRIDE) == [0]


def wait_behind_a_route(make_rig, requests):
    """The SCADA's routed read gets no answer for a minute."""
    rig = make_rig(SHARED)
    del rig.config["devices"][1]
    rig.config["routes"] = [{"unit": 20, "line": "bus", "timeout_ms": 60000, "rest_ms": 3}]
    add_failsafe(rig, timeout_ms=200)
    gateway = rig.start()
    rig.sim.fault("routed", "silent")
    scada = RawClient(gateway.port, source=SCADA)
    scada.send(frame(read_pdu(0x100, 1), unit=20) * requests)
    wait_until(lambda: rig.sim.requests("routed"))
    return gateway, scada


@pytest.mark.parametrize("requests", [1, 400], ids=["alone", "with a full buffer"])
def test_a_closed_connection_is_not_waiting_for_an_answer(make_rig, requests):
    gateway, scada = wait_behind_a_route(make_rig, requests)
    assert gateway.words(900) == [ARMED]
    scada.socket.close()
    wait_for_failsafe(gateway, OUTSTANDING)


def test_it_leaves_cleanly_while_the_scada_waits_for_a_routed_read(make_rig):
    gateway, scada = wait_behind_a_route(make_rig, 1)
    with scada:
        gateway.process.send_signal(signal.SIGTERM)
        gateway.stop()
