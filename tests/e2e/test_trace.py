"""mbgatectl trace, with tshark as the judge of its captures."""

import json
import re
import select
import signal
import subprocess

import pytest

from admin import Admin, start
from gateway import PATIENCE, free_port, wait_until
from peers import LIBMODBUS, peer
from raw_client import RawClient


def tshark(capture, *fields):
    command = ["tshark", "-n", "-r", capture, "-o", "tcp.check_checksum:TRUE", "-T", "fields"]
    result = subprocess.run(command + [f"-e{field}" for field in fields], capture_output=True,
                            text=True, check=True, timeout=PATIENCE)
    return [line.split("\t") for line in result.stdout.splitlines()]


def read_until(process, pattern):
    for line in process.stdout:
        if re.search(pattern, line):
            return line
    pytest.fail(f"the trace ended without {pattern!r}")


def test_frames_are_timed_and_decoded(make_rig, cleanup):
    admin, gateway, sim = start(make_rig("heater", "ssa"))
    trace = admin.spawn(cleanup, "trace", "heater")
    read_until(trace, r"^\d\d:\d\d:\d\d\.\d{3}  > unit 1 FC3 read holding 256-265$")
    assert trace.stdout.readline().strip() == "01 03 01 00 00 0A C4 31"
    assert re.search(r"< unit 1 ok after [\d.]+ ms: 2000 ", trace.stdout.readline())
    gateway.write("heater.control_input_override", 80)
    read_until(trace, "FC6 WRITE holding 774: 800")
    sim.fault("heater", "exception", count=1, code=4)
    read_until(trace, r"! unit 1 exception 04 \(.+\) after")
    sim.fault("heater", "bad_checksum", count=1)
    read_until(trace, "! unit 1 checksum after")
    sim.fault("heater", "silent", count=1)
    read_until(trace, "! unit 1 timeout after")


@pytest.mark.parametrize("line", ["heater", "oven", "ssa"])
def test_tshark_decodes_every_framing_as_modbus(make_rig, folder, line):
    admin, _, _ = start(make_rig(line))
    result = admin.run("trace", line, "--json", "--count", "6", "--pcap", folder / "capture")
    records = [json.loads(text) for text in result.stdout.splitlines()]
    assert result.returncode == 0 and [r["kind"] for r in records] == ["request", "reply"] * 3
    packets = tshark(folder / "capture", "modbus.func_code", "modbus.reference_num",
                     "modbus.regval_uint16", "frame.time_epoch", "_ws.expert.message")
    assert len(packets) == 6
    for record, (function, address, values, time, complaint) in zip(records, packets):
        assert (int(function), complaint) == (record["function"], "")
        assert float(time) == pytest.approx(record["time"], abs=1e-5)
        if record["kind"] == "request":
            assert int(address) == record["address"]
        else:
            assert list(map(int, values.split(","))) == record["values"]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_whole_capture_that_keeps_bad_frames(make_rig, folder, cleanup, ending):
    admin, _, sim = start(make_rig("heater"))
    trace = admin.spawn(cleanup, "trace", "heater", "--pcap", folder / "capture")
    read_until(trace, " ok ")
    sim.fault("heater", "bad_checksum")
    read_until(trace, "checksum")
    trace.send_signal(ending)
    assert trace.wait(PATIENCE) == 0
    assert ["9"] in tshark(folder / "capture", "udp.dstport")


def test_a_quiet_line_gives_an_empty_capture(make_rig, folder):
    rig = make_rig("ssa")
    rig.device("ssa")["enabled"] = False
    admin, _, _ = start(rig, wait=False)
    assert admin.run("trace", "ssa", "--seconds", "1", "--pcap", folder / "capture").returncode == 0
    assert tshark(folder / "capture", "frame.number") == []


def test_a_slow_reader_loses_frames_and_the_line_does_not_wait(make_rig, cleanup):
    rig = make_rig("fast,tcp,mbap,0,8N1,ssa=rk-ssa@0")
    rig.device("ssa")["poll_ms"] = 0
    rig.sim.control("ssa", "reply_delay_ms", 0)
    admin, _, _ = start(rig)
    trace = admin.spawn(cleanup, "trace", "fast", "--json")
    trace.stdout.readline()
    rig.wait_for_requests("ssa", 1500)
    assert json.loads(read_until(trace, '"dropped"'))["frames"] > 0
    read_until(trace, '"reply"')
    assert re.search(r"\d+ frames were dropped", trace.stderr.readline())
    rig.wait_for_requests("ssa", 500)
    trace.terminate()  # while its output is stuck
    assert trace.wait(PATIENCE) == 0


def test_a_trace_outlives_a_reload_but_not_its_line(make_rig, cleanup, folder):
    admin, gateway, _ = start(make_rig("bus,pty,rtu,19200,8N1,heater=shimaden-pac46@1", "ssa"))
    wrong = admin.run("trace", "heater", "--pcap", folder / "capture")
    assert wrong.returncode == 3 and "its line is bus" in wrong.stderr
    assert not (folder / "capture").exists()
    assert admin.run("trace", "bus", "--pcap", folder / "no/capture").returncode == 74

    trace = admin.spawn(cleanup, "trace", "bus")
    trace.stdout.readline()
    gateway.config["lines"][0]["gap_ms"] = 9
    assert gateway.reload()
    gateway.wait_for_state("heater", "online")
    gateway.write("heater.stop_output", 1)
    read_until(trace, "WRITE")
    del gateway.config["lines"][0], gateway.config["devices"][0]
    assert gateway.reload()
    assert "removed the line" in trace.communicate(timeout=PATIENCE)[1] and trace.returncode == 3


def test_a_routed_request_is_shown_as_what_it_is(start_gateway, cleanup, folder):
    port = free_port()
    cleanup.enter_context(peer(LIBMODBUS, "tcp", port))
    config = {"lines": [{"name": "line", "tcp": f"127.0.0.1:{port}"}],
              "routes": [{"unit": 5, "line": "line", "writable": True, "timeout_ms": 5000}]}
    admin, gateway = Admin(config, folder), start_gateway(config)
    trace = admin.spawn(cleanup, "trace", "line")
    wait_until(lambda: gateway.words(0, unit=5) and select.select([trace.stdout], [], [], 0)[0])
    with RawClient(gateway.port) as raw:
        for request, shown, reply in [
            ("16 0007 00F0 0005", "FC22 WRITE holding 7: 5, keeping the bits 0x00F0", "ms"),
            ("17 0006 0002 0007 0001 02 0063", "FC23 WRITE holding 7: 99, then read 6-7", ": 6 99"),
            ("11", "FC17", "ms"),
        ]:
            raw.ask(bytes.fromhex(request), unit=5)
            read_until(trace, f"> unit 5 {shown}$")
            assert read_until(trace, "unit 5").endswith(reply + "\n")
