"""mbgatectl's status, get, watch, set and reload, and the socket behind them."""

import json
import os
import pwd
import re
import signal
import stat
import subprocess

import pytest

from admin import MBGATECTL, mbgatectl, read_to_end, silence, start, start_hostile, start_large
from gateway import PATIENCE, config_text, wait_until

OVERRIDE = "heater.control_input_override"


def test_status_shows_lines_devices_and_clients(make_rig):
    admin, _, _ = start(make_rig("heater", "ssa"))
    result = admin.run("status")
    assert result.returncode == 0
    assert re.search(r"^heater +up +\S+ +rtu 19200 8N1 +\d+ % +\d+ +none$", result.stdout, re.M)
    assert re.search(r"^ssa +online +none +rk-ssa +ssa@0 +2 +\d+ ms", result.stdout, re.M)
    assert re.search(r"^127\.0\.0\.1 +\d+ +read, write", result.stdout, re.M)
    assert stat.S_IMODE(admin.socket.stat().st_mode) == 0o660


def test_status_gives_alarms_in_words_and_the_likely_cause(make_rig):
    admin, gateway, sim = start(make_rig("heater", "ssa"))
    sim.set("heater", "holding", 262, 1)
    gateway.wait_for("heater.fuse_fault", 1)
    result = admin.run("status")
    assert result.returncode == 1
    assert re.search(r"fault: .*fuse.* \(fuse_fault\)", result.stdout, re.I)

    silence(admin, sim, "heater")
    sim.line("ssa", "unplug")
    gateway.wait_for_state("ssa", "offline")
    assert "check the wiring" in admin.run("status").stdout
    status = admin.json("status")
    heater = status["devices"][0]
    assert (heater["state"], heater["alarm"], heater["alarms"]) == ("offline", "unknown", [])
    assert heater["errors"]["timeout"] >= 3
    assert status["lines"][1]["state"] == "down" and status["lines"][1]["cause"]


def test_get_shows_units_choices_addresses_and_raw_words(make_rig):
    admin, gateway, sim = start(make_rig("heater"))
    sim.set("heater", "holding", 256, 1234)
    gateway.wait_for("heater.output_voltage", pytest.approx(123.4))
    result = admin.run("get", "*.output_voltage", "heater.control_mode", "gateway.*_state")
    assert result.returncode == 0
    rows = [re.split(r"  +", line) for line in result.stdout.splitlines()[1:]]
    assert [row[:2] for row in rows] == [["gateway.failsafe_state", "none (0)"],
                                         ["gateway.heater_state", "online (2)"],
                                         ["heater.output_voltage", "123.4 V"],
                                         ["heater.control_mode", "voltage (0)"]]
    assert rows[2][3:] == ["1", "1000", "f32", "r", "holding:256", "0x04D2"]
    assert admin.point("gateway.check_value")["value"] == 123456

    listed = {point["tag"]: point for point in admin.json("get", "gateway", "heater")}
    assert listed.keys() == gateway.tags.keys()
    for key in "unit", "address", "reference", "type", "access", "source":
        assert all(listed[tag][key] == row[key] for tag, row in gateway.tags.items())


def test_a_stale_value_never_passes_for_a_good_one(make_rig):
    rig = make_rig("heater")
    rig.config["server"]["on_stale"] = "hold"
    admin, _, sim = start(rig)
    silence(admin, sim, "heater")
    result = admin.run("get", "heater.control_input")
    assert result.returncode == 1 and "STALE (was 50.0 %)" in result.stdout
    point = admin.point("heater.control_input")
    assert (point["quality"], point["value"], point["last_value"]) == ("stale", None, 50)


def test_a_value_never_read_is_not_zero(make_rig):
    rig = make_rig("heater")
    rig.sim.fault("heater", "silent")
    admin, _, _ = start(rig, wait=False)
    result = admin.run("get", "heater.control_input")
    assert result.returncode == 1 and "NOT READ" in result.stdout


def test_hostile_text_is_harmless_and_wide_numbers_are_exact(make_rig):
    admin, _, _ = start_hostile(make_rig)
    values = {point["name"]: point["value"] for point in admin.json("get", "odd")}
    assert values["big"] == str(2**64 - 1) and values["small"] == str(-2**63 + 1)
    assert values["fine"] == 0.1 + 0.2
    shown = admin.run("get", "odd").stdout
    assert all(text in shown for text in (str(2**64 - 1), "0.30000000000000004", "-70000 µm"))
    for arguments in (["get", "odd"], ["get", "odd", "--json"], ["watch", "odd", "--count=6"],
                      ["set", "odd.\x1b[2J", "1"], ["set", "odd.big", "\x1b[2J"]):
        result = admin.run(*arguments)
        assert (result.stdout + result.stderr).replace("\n", "").isprintable()


def test_watch_prints_each_change_once_and_ends_on_a_signal(make_rig, cleanup):
    admin, _, sim = start(make_rig("heater"))
    watch = admin.spawn(cleanup, "watch", "heater.control_input", "--interval", "20")
    assert " 50.0 % " in watch.stdout.readline()
    sim.set("heater", "holding", 267, 615)
    assert " 61.5 % " in watch.stdout.readline()
    watch.send_signal(signal.SIGINT)
    assert watch.wait(PATIENCE) == 0 and watch.stdout.read() == ""
    assert admin.json("watch", "heater.control_input", "--count", "1")["value"] == 61.5


def test_watch_says_when_a_value_goes_stale_or_a_tag_or_the_daemon_goes(make_rig, cleanup):
    admin, gateway, sim = start(make_rig("heater", "spare,tcp,mbap,0,8N1,spare=shimaden-pac46@1"))
    watch = admin.spawn(cleanup, "watch", "*.control_input")
    assert "heater." in watch.stdout.readline() and "spare." in watch.stdout.readline()
    del gateway.config["devices"][1]
    assert gateway.reload()
    assert re.search(r"spare.control_input +REMOVED", watch.stdout.readline())
    sim.line("heater", "unplug")
    assert "STALE" in watch.stdout.readline()
    gateway.stop()
    assert watch.wait(PATIENCE) == 69


def test_set_takes_numbers_switches_and_choices(make_rig):
    admin, gateway, sim = start(make_rig("heater"))
    for tag, text, shown in [(OVERRIDE, "80.04", "80.0 %"), (OVERRIDE, "-1", "-1.0 %"),
                             ("heater.stop_output", "on", "on"),
                             ("heater.heater_break_output_mode", "self_clearing", "self_clearing")]:
        result = admin.run("set", tag, text)
        assert result.returncode == 0 and result.stdout.startswith(f"{tag} = {shown}")
    assert sim.writes("heater")[:3] == [(6, 774, [800]), (6, 774, [0xFFFF]), (6, 784, [1])]
    user = pwd.getpwuid(os.getuid()).pw_name
    assert gateway.log_lines(f"write {OVERRIDE} by mbgatectl:{user}: 80 -> -1: ok")


def test_set_refuses_with_a_reason_and_sends_nothing(make_rig):
    admin, gateway, sim = start(make_rig("heater"))
    refusals = [
        (OVERRIDE, "101", 2, "to 100 %"),
        (OVERRIDE, "nan", 2, "to 100 %"),
        (OVERRIDE, "", 2, "to 100 %"),
        ("heater.stop_output", "maybe", 2, "0 off, 1 on"),
        ("heater.output_power", "1", 2, "read-only"),
        ("heater.control_mode", "1", 2, "unlock"),
        ("heater.stop_outpt", "on", 3, "did you mean heater.stop_output?"),
        ("heater.*", "1", 3, "heater.*"),
        ("gateway.heartbeat", "1", 3, "gateway.heartbeat"),
    ]
    for tag, text, code, reason in refusals:
        result = admin.run("set", tag, text)
        assert (result.returncode, result.stdout) == (code, "") and reason in result.stderr
    answer = admin.json("set", OVERRIDE, "-7")
    assert (answer["ok"], answer["exception"]) == (False, 3)
    assert sim.writes("heater") == []
    assert gateway.log_lines("write heater.stop_outpt by mbgatectl")


def test_a_write_completes_once_although_its_caller_has_gone(make_rig):
    admin, gateway, sim = start(make_rig("heater"))
    request = {"command": "set", "tag": OVERRIDE, "value": "10"}
    admin.call(json.dumps(request).encode() + b"\n").close()
    gateway.wait_for(OVERRIDE, 10)
    assert sim.writes("heater") == [(6, 774, [100])]


def test_reload_prints_the_changes_or_the_errors(make_rig):
    admin, gateway, _ = start(make_rig("heater"))
    gateway.device("heater")["block"] = 7
    gateway.path.write_text(config_text(gateway.config))
    result = admin.run("reload", "--or-signal", str(gateway.process.pid))
    assert result.returncode == 0 and "MOVED" in result.stdout

    gateway.device("heater")["pol_ms"] = 1
    gateway.path.write_text(config_text(gateway.config))
    result = admin.run("reload")
    assert result.returncode == 78 and re.search(r"gateway.conf:\d+: .*poll_ms", result.stderr)
    assert admin.point("heater.output_voltage")["address"] == 7000


def test_reload_may_remove_the_socket_and_then_falls_back_on_a_signal(make_rig):
    admin, gateway, _ = start(make_rig("ssa"))
    del gateway.config["control"]
    gateway.path.write_text(config_text(gateway.config))
    assert "control.socket changed" in admin.run("reload").stdout
    assert admin.run("reload").returncode == 69
    assert admin.run("reload", "--or-signal", str(gateway.process.pid)).returncode == 0
    wait_until(lambda: len(gateway.log_lines("^reloaded")) == 2, "the second reload")


@pytest.mark.parametrize("arguments", [
    [], ["stat"], ["status", "x"], ["get"], ["set", "a"], ["set", "a", "1", "2"], ["--nonsense"],
    ["get", "x", "--pcap", "y"], ["watch", "x", "--count", "0"], ["reload", "--or-signal", "-1"],
    ["reload", "--or-signal", "0"], ["get", b"\xff"],
])
def test_bad_usage(arguments, folder):
    result = mbgatectl("-s", folder / "none", *arguments)
    assert (result.returncode, result.stdout) == (64, "") and result.stderr


def test_failures_have_their_own_codes_and_json(make_rig, folder):
    admin, _, _ = start(make_rig("ssa"))
    assert mbgatectl("status", "-s", folder / "none").returncode == 69
    assert admin.run("get", "ssa", "nothing").returncode == 3
    assert admin.json("get", "nothing")["exit_code"] == 3
    with open("/dev/full", "w") as full:
        assert subprocess.run([MBGATECTL, "-s", admin.socket, "status"], stdout=full,
                              timeout=PATIENCE).returncode == 74


def test_bad_and_idle_callers_do_not_keep_others_out(make_rig, cleanup):
    admin, _, _ = start(make_rig("ssa"))
    for request in (b"\n", b"[1]\n", b"\xff\0\n", b"x" * 9000, b'{"command":"set"}\n',
                    b'{"command":"get","patterns":[1]}\n', b'{"command":"trace"}\n'):
        assert json.loads(read_to_end(admin.call(request)))["error"] == "request"
    watcher = admin.spawn(cleanup, "trace", "ssa")
    watcher.stdout.readline()
    idle = [cleanup.enter_context(admin.call()) for _ in range(40)]
    assert admin.run("status").returncode == 0
    assert read_to_end(idle[0]) == b"" and watcher.poll() is None


def test_a_long_answer_waits_for_its_reader_and_survives_a_reload(start_gateway, folder, cleanup):
    admin, gateway = start_large(start_gateway, folder)
    request = b'{"command":"get","patterns":["*"]}\n'
    slow, stuck = admin.call(request), cleanup.enter_context(admin.call(request))
    first = slow.recv(1)
    assert stuck.recv(1) and gateway.words(2) == [250]
    del gateway.config["devices"][200:]
    assert gateway.reload()
    lines = (first + read_to_end(slow)).splitlines()
    assert len(lines) > 40000 and json.loads(lines[-1]) == {"unmatched": []}
    assert json.loads(lines[-2])["tag"].startswith("d199.")
