"""mbgatectl scan. A pseudo-terminal answers at any speed and format, but only in its framing."""

import json
import os
import pty
import re
import signal
import subprocess

import pytest

from admin import MBGATECTL, mbgatectl
from rig import LINES
from gateway import PATIENCE, free_port, mbgated

BUS = "bus,pty,rtu,9600,8N1,heater=shimaden-pac46@2,pump=sinclair@3,oven=yamato-type-v@5"


def scanned(make_rig, spec):
    """A scan must send what some device on the line cannot take; that it pauses is checked."""
    rig = make_rig(spec)
    rig.rules_may_break = True
    return rig, rig.sim.endpoint(spec.split(",")[0])


def found(result):
    return [(each["driver"], each["address"]) for each in json.loads(result.stdout)["devices"]]


def assert_gentle(rig):
    assert all(rig.sim.writes(device["name"]) == [] for device in rig.config["devices"])
    assert not re.search("after the reply|still owes", str(rig.sim.violations()))


@pytest.mark.parametrize("name", LINES)
def test_each_device_is_recognised_and_its_entry_works(make_rig, folder, name):
    rig, port = scanned(make_rig, name)
    result = mbgatectl("scan", port)
    device = rig.device(name)
    assert result.returncode == 0
    assert f'driver = "{device["driver"]}"' in result.stdout
    assert f'address = {device["address"]};' in result.stdout
    assert f'framing = "{rig.config["lines"][0]["framing"]}"' in result.stdout
    assert_gentle(rig)

    filled = result.stdout.replace("# options", "options").replace("...", "100")
    assert (filled != result.stdout) == (name == "heater")
    (folder / "pasted.conf").write_text(filled)
    check = mbgated("-c", folder / "pasted.conf", "--check")
    assert (check.returncode, check.stderr) == (0, "")


def test_all_devices_of_a_bus_are_found_through_an_echoing_adapter(make_rig):
    rig, port = scanned(make_rig, BUS)
    rig.sim.line("bus", "echo", on=True)
    result = mbgatectl("scan", port, "--json", "--address=2-4,5", "--baud=9600", "--format=8n1",
                       "--timeout=1000")
    assert found(result) == [("shimaden-pac46", 2), ("sinclair", 3), ("yamato-type-v", 5)]
    assert json.loads(result.stdout)["complete"]
    assert_gentle(rig)


def test_a_chiller_in_rtu_gets_its_pause_and_a_format_that_it_has(make_rig):
    rig, port = scanned(make_rig, "bus,pty,rtu,19200,8E1,chiller=smc-hrl@1")
    result = mbgatectl("scan", port, "--json")
    assert found(result) == [("smc-hrl", 1)] and 'format = \\"8E1\\"' in result.stdout
    times = [request.time for request in rig.sim.requests("chiller")]
    assert len(times) > 2 and all(b - a >= 0.1 for a, b in zip(times, times[1:]))


def test_a_device_server_is_scanned_in_the_framing_asked_for(make_rig):
    _, port = scanned(make_rig, "bus,tcp,ascii,9600,7E1,oven=yamato-type-v@1")
    assert found(mbgatectl("scan", port, "--json", "--framing=ascii")) == [("yamato-type-v", 1)]


def test_an_unknown_device_is_not_taken_for_a_known_one(make_rig):
    rig, port = scanned(make_rig, "heater")
    rig.sim.fault("heater", "exception", code=2)
    result = mbgatectl("scan", port, "--json")
    assert found(result) == [(None, 1)] and "generic" in json.loads(result.stdout)["config"]


def test_finding_nothing_gives_advice(make_rig):
    rig, port = scanned(make_rig, "heater")
    narrow = ["scan", port, "--baud=19200", "--format=8N1", "--driver=shimaden-pac46"]
    result = mbgatectl(*narrow, "--address=9")
    assert (result.returncode, result.stdout) == (1, "") and "Check the wiring" in result.stderr
    rig.sim.fault("heater", "bad_checksum")
    result = mbgatectl(*narrow, "--address=1")
    assert result.returncode == 1 and "garbled" in result.stderr


def test_a_terminal_gets_a_bar_and_an_interrupt_prints_the_findings(make_rig, cleanup):
    _, port = scanned(make_rig, "heater")
    screen, terminal = pty.openpty()
    cleanup.callback(os.close, screen)
    cleanup.callback(os.close, terminal)
    scan = cleanup.enter_context(subprocess.Popen(
        [MBGATECTL, "scan", port, "--all"], stdout=subprocess.PIPE, stderr=terminal, text=True))
    cleanup.callback(scan.kill)
    shown = b""
    while not re.search(rb"Found at address 1.*\r\x1b\[K\[ +\] 2/255", shown, re.S):
        assert len(shown) < 2000
        shown += os.read(screen, 1000)
    scan.send_signal(signal.SIGINT)
    assert "shimaden-pac46" in scan.communicate(timeout=PATIENCE)[0] and scan.returncode == 0


def test_a_port_that_the_daemon_holds_is_left_alone(running):
    gateway, sim = running("heater")
    result = mbgatectl("scan", sim.endpoint("heater"))
    assert result.returncode == 69 and "in use" in result.stderr
    assert gateway.read("gateway.heater_failures") == 0


def test_a_port_that_is_not_there(folder):
    assert mbgatectl("scan", folder / "none").returncode == 69
    assert mbgatectl("scan", f"127.0.0.1:{free_port()}").returncode == 69


@pytest.mark.parametrize("option", [
    "--baud=9601", "--baud=", "--format=9N1", "--framing=mbap", "--address=0", "--address=256",
    "--address=5-2", "--address=1,", "--driver=generic", "--driver=rk-ssa",
])
def test_bad_options_are_refused_before_the_port_is_opened(folder, option):
    assert mbgatectl("scan", folder / "none", option).returncode == 64
