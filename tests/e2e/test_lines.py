"""Real ports and sockets, and what goes wrong with them."""

import fcntl
import os
import termios

import pytest
from pytest import approx

from rig import TIMEOUT_MS
from gateway import Gateway, wait_until
from process import descriptors, is_asleep

SHARED_BUS = ("bus,pty,rtu,9600,8N1,heater=shimaden-pac46@1,heatpump=sinclair@255,"
              "oven=yamato-type-v@3")
TAGS = {"heater": "heater.output_voltage", "chiller": "chiller.ch1_temperature",
        "ssa": "ssa.water_flow", "heatpump": "heatpump.outdoor_temperature",
        "oven": "oven.temperature"}


def failures(gateway, device):
    return gateway.read(f"gateway.{device}_failures")


@pytest.mark.parametrize("spec", [
    SHARED_BUS,
    "server,tcp,rtu,19200,8N1,heater=shimaden-pac46@1,oven=yamato-type-v@2",
    "server,tcp,ascii,19200,7E1,chiller=smc-hrl@1,oven=yamato-type-v@2",
    "bridge,tcp,mbap,19200,8N1,heater=shimaden-pac46@1,heatpump=sinclair@2",
    "bus,pty,rtu,19200,8E1,chiller=smc-hrl@32,heater=shimaden-pac46@99",
])
def test_devices_share_a_line_in_every_framing_and_keep_their_timing(make_rig, spec):
    rig = make_rig(spec)
    for device in rig.config["devices"]:
        device["poll_ms"] = 0
    gateway = rig.start()
    for device in rig.config["devices"]:
        rig.wait_for_requests(device["name"], 4)
        assert gateway.read(TAGS[device["name"]]) != 0
    assert not gateway.log_lines("offline|down")


def test_the_daemon_serves_with_every_device_absent_and_finds_them_later(make_rig):
    rig = make_rig()
    for name in TAGS:
        rig.sim.line(name, "unplug")
    gateway = rig.start(wait=False)
    for name, tag in TAGS.items():
        gateway.wait_for_state(name, "offline")
        assert gateway.read_outcome(tag) == 0x0B
    assert gateway.write("heater.stop_output", 1) == 0x0A
    assert len(gateway.log_lines("^error: line .* is the adapter plugged in")) == 4
    assert len(gateway.log_lines("^error: line ssa .*Connection refused")) == 1
    wait_until(lambda: is_asleep(gateway.process.pid), "the daemon not to spin")
    for name in TAGS:
        rig.sim.line(name, "plug")
    for name in TAGS:
        gateway.wait_for_state(name, "online")
    assert rig.sim.writes("heater") == []


def test_a_silent_device_goes_offline_alone_and_recovers(running):
    gateway, sim = running(SHARED_BUS, timeout_ms=1000)
    sim.fault("heater", "silent")
    gateway.wait_for_state("heater", "offline")
    assert gateway.read_outcome(TAGS["heater"]) == 0x0B
    sim.set("oven", "input", 100, 777)
    gateway.wait_for("oven.temperature", approx(77.7))
    sim.clear_faults("heater")
    gateway.wait_for_state("heater", "online")
    assert not gateway.log_lines("(oven|heatpump) is offline")


def test_an_adapter_unplugged_in_mid_reply_is_closed_at_once_and_reopened(running):
    gateway, sim = running("heater", "oven")
    port = os.path.realpath(sim.endpoint("heater"))
    assert port in descriptors(gateway.process.pid)
    sim.fault("heater", "unplug", count=1)
    gateway.wait_for_state("heater", "offline")
    wait_until(lambda: port not in [name.split()[0] for name in descriptors(gateway.process.pid)])
    assert gateway.state("oven") == "online"
    sim.line("heater", "plug")
    gateway.wait_for_state("heater", "online")


def test_a_port_that_another_program_holds_is_left_alone_and_ours_is_locked(make_rig):
    rig = make_rig("heater")
    with open(os.open(rig.sim.endpoint("heater"), os.O_RDONLY | os.O_NOCTTY), "rb") as port:
        fcntl.flock(port, fcntl.LOCK_EX)
        settings = termios.tcgetattr(port)
        gateway = rig.start(wait=False)
        gateway.wait_for_log("in use by another program")
        assert termios.tcgetattr(port) == settings
        fcntl.flock(port, fcntl.LOCK_UN)
        gateway.wait_for_state("heater", "online")
        assert termios.tcgetattr(port)[5] == termios.B19200
        with pytest.raises(BlockingIOError):
            fcntl.flock(port, fcntl.LOCK_EX | fcntl.LOCK_NB)


@pytest.mark.parametrize("keys, cause", [
    ({"rs485": True}, "has no kernel RS-485 mode"),
    ({"serial": "/dev/null"}, "/dev/null is not a serial port"),
])
def test_a_port_that_cannot_do_as_told_says_why(make_rig, keys, cause):
    rig = make_rig("heater")
    rig.config["lines"][0].update(keys)
    rig.start(wait=False).wait_for_log(cause)
    assert rig.sim.requests("heater") == []


def test_a_port_with_parity_opens_again_after_a_crash(make_rig, folder):
    rig = make_rig("chiller")
    crashed = Gateway(folder, dict(rig.config, server={}))
    crashed.wait_for_state("chiller", "online")
    crashed.process.kill()
    crashed.process.wait()
    rig.rules_may_break = True  # the new process cannot know of the old one's last request
    assert rig.start().read("chiller.run") == 1


@pytest.mark.parametrize("line", ["heater", "oven"])
def test_with_echo_set_the_echo_is_stripped_and_confirms_nothing(make_rig, line):
    rig = make_rig(line)
    rig.sim.line(line, "echo", on=True)
    rig.config["lines"][0]["echo"] = True
    rig.device(line).update(verify_writes=False, retries=0)
    gateway = rig.start()
    tag = {"heater": "heater.stop_output", "oven": "oven.event_1_end"}[line]
    assert gateway.write(tag, 1) == 0
    rig.sim.fault(line, "silent", function=6)
    assert gateway.write(tag, 0) == 0x0B
    assert not gateway.log_lines("echo")


@pytest.mark.parametrize("device", ["heater", "oven", "ssa"])
def test_a_flawed_reply_stores_nothing_and_is_counted(make_rig, device):
    rig = make_rig(device)
    rig.device(device)["timeout_ms"] = 1000
    rig.rules_may_break = True  # the simulator takes a truncated reply for a whole one
    gateway, sim = rig.start(), rig.sim
    before = gateway.words(1000, 125)
    for kind in "bad_checksum", "wrong_unit", "wrong_function", "wrong_length", "truncate":
        count = failures(gateway, device)
        sim.fault(device, kind, count=1)
        wait_until(lambda: failures(gateway, device) > count, kind)
        assert gateway.words(1000, 125) == before
        rig.wait_for_requests(device, 8)  # until the read has worked again
    sim.fault(device, "wrong_echo", count=1, function=6)
    address, word = {"heater": (0x310, 1), "oven": (6000, 0), "ssa": (1, 1)}[device]
    assert gateway.write_words(address, [word], unit=11) == 0  # by its read-back
    assert sim.writes(device) == [(6, address, [word])]


def test_replies_in_pieces_and_among_stray_bytes_are_found(make_rig):
    rig = make_rig("heater", "oven")
    for device in "heater", "oven":
        rig.device(device)["timeout_ms"] = 5000
        rig.sim.fault(device, "pieces", size=8, ms=18)
        rig.sim.fault(device, "noise", before=[0, 255], after=[255])
    gateway = rig.start()
    assert failures(gateway, "heater") == failures(gateway, "oven") == 0


def test_the_timeout_includes_wire_time(make_rig):
    rig = make_rig("bus,pty,rtu,300,8N1,heatpump=sinclair@1")  # its longest reply takes 3 s
    rig.device("heatpump")["timeout_ms"] = 2000
    assert failures(rig.start(), "heatpump") == 0


def test_gap_ms_lengthens_the_silence(make_rig):
    rig = make_rig("heater")
    rig.config["lines"][0]["gap_ms"] = 150
    rig.start()
    times = [request.time for request in rig.sim.requests("heater")]
    assert min(b - a for a, b in zip(times, times[1:])) >= 0.15


def test_a_late_tcp_reply_leaves_no_later_answer_behind(make_rig):
    rig = make_rig("bridge,tcp,mbap,0,8N1,heater=shimaden-pac46@1")
    gateway = rig.start()
    before = gateway.words(1000, 125)
    rig.sim.fault("heater", "late", count=1, ms=TIMEOUT_MS + 1000)
    wait_until(lambda: failures(gateway, "heater"))
    for _ in range(10):
        rig.wait_for_requests("heater", 1)
        assert gateway.words(1000, 125) == before


def test_a_device_that_closes_idle_connections_stays_online_and_takes_writes(make_rig):
    rig = make_rig("ssa")
    rig.device("ssa")["poll_ms"] = 60000
    gateway = rig.start()
    connected = len(descriptors(gateway.process.pid))
    rig.sim.line("ssa", "idle_close", ms=300)
    wait_until(lambda: rig.sim.line_stats("ssa")["connections"] >= 2
               and len(descriptors(gateway.process.pid)) < connected, "the connection to lapse")
    assert gateway.write("ssa.drain_voltage", 30) == 0
    assert not gateway.log_lines("offline|down")


@pytest.mark.parametrize("executed", [False, True])
def test_a_reset_during_a_command_is_reported_and_not_repeated(running, executed):
    gateway, sim = running("ssa")
    sim.fault("ssa", "reset", count=1, function=6, executed=executed)
    assert gateway.write("ssa.dc_enable", 1) == 0x0B
    wait_until(lambda: sim.line_stats("ssa")["connections"] == 2)
    assert gateway.write("ssa.drain_voltage", 20) == 0
    gateway.wait_for("ssa.dc_enable", executed)
    assert sim.writes("ssa") == [(6, 1, [1]), (6, 3, [1050])]


def test_a_peer_that_vanishes_without_fin_gets_a_new_connection(running):
    gateway, sim = running("ssa")
    sim.line("ssa", "vanish")
    gateway.wait_for_state("ssa", "offline")
    gateway.wait_for_state("ssa", "online")
    assert sim.line_stats("ssa")["connections"] == 2


def test_identity_is_read_over_ethernet_at_each_connect(running):
    gateway, sim = running("lan,tcp,mbap,0,8N1,chiller=smc-hrl@1")
    assert gateway.read("chiller.model").startswith("HRL300-A-")
    assert gateway.read("chiller.serial_number") == "AA001"
    sim.set("chiller", "input", 0x60, 0x1B42)
    sim.line("lan", "close")
    gateway.wait_for("chiller.serial_number", "?B001")


def test_a_babbling_line_harms_only_itself(running):
    gateway, sim = running("heater", "oven", timeout_ms=1000)
    lines = len(gateway.log_lines(""))
    sim.line("heater", "babble", on=True)
    gateway.wait_for_state("heater", "offline")
    sim.set("oven", "input", 100, 777)
    gateway.wait_for("oven.temperature", approx(77.7))
    count = failures(gateway, "heater")
    wait_until(lambda: failures(gateway, "heater") > count + 1)
    assert failures(gateway, "oven") == 0
    assert len(gateway.log_lines("")) - lines <= 3
    sim.line("heater", "babble", on=False)
    gateway.wait_for_state("heater", "online")


def test_power_on_and_off_against_the_living_simulator(running):
    gateway, sim = running("ssa")
    assert gateway.write("ssa.power_on", 1) == 0
    gateway.wait_for("ssa.sequence_state", 2)
    assert gateway.read("ssa.rf_on") == 1
    assert gateway.write("ssa.power_off", 1) == 0
    gateway.wait_for("ssa.sequence_state", 2)
    assert gateway.read("ssa.dc_on") == 0
    assert sim.writes("ssa") == [(6, 1, [1]), (6, 3, [2100]), (6, 2, [1]), (6, 2, [0]), (6, 1, [0])]
