"""The stream of changes on the control socket, and the caller that may only read."""

import json
import select
import signal
import socket
import struct
import time

import pytest

from admin import Admin, read_to_end, start, start_large
from gateway import PATIENCE, free_port, wait_until
from mqtt_peers import Counter
from test_host_names import OWN_MOUNTS


def request(*patterns, **members):
    return json.dumps({"command": "subscribe", "patterns": patterns, **members}).encode() + b"\n"


def subscribe(admin, cleanup, *patterns):
    """Gives the connection, and its lines."""
    connection = cleanup.enter_context(admin.call(request(*patterns, form="telemetry")))
    return connection, map(json.loads, cleanup.enter_context(connection.makefile("rb")))


def until_ready(lines):
    assert next(lines) == {"kind": "begin", "version": 1}
    opening = []
    while "id" in (line := next(lines)):
        opening.append(line)
    assert line["kind"] == "ready"
    return opening


@pytest.fixture
def counting(folder, cleanup, start_gateway):
    def begin(width, poll_ms):
        config, counter = {}, Counter(folder, width)
        cleanup.callback(counter.close)
        counter.add_to(config, "meter", poll_ms)
        admin, gateway = Admin(config, folder), start_gateway(config)
        gateway.wait_for_state("meter", "online")
        return admin, gateway, counter
    return begin


def test_watch_misses_no_change_unless_given_an_interval(counting):
    admin, _, _ = counting(1, 10)

    def steps(*options):
        shown = admin.run("watch", "meter.c0", "--json", *options).stdout
        values = [json.loads(line)["value"] for line in shown.splitlines()]
        return [after - before for before, after in zip(values, values[1:])]

    assert steps("--count=51") == [1] * 50
    assert sum(steps("--count=3", "--interval=500")) > 2


def test_a_change_bears_the_time_of_its_read(make_rig, cleanup):
    rig = make_rig("heater")
    rig.device("heater")["poll_ms"] = 60000
    admin, _, _ = start(rig)
    wait_until(lambda: (admin.point("heater.control_input")["age"] or 0) > 1)
    [point, presence] = until_ready(subscribe(admin, cleanup, "heater.control_input")[1])
    assert (point["value"], point["type"], point["units"]) == (50, "f32", "%")
    assert time.time() - PATIENCE < point["time"] < presence["time"] - 1
    assert (presence["device"], presence["value"]) == ("heater", 1)


def test_a_subscriber_that_does_not_read_is_told_how_many_changes_it_missed(counting, cleanup):
    admin, _, counter = counting(120, 10)
    _, lines = subscribe(admin, cleanup, "meter")
    values = {line["id"]: line["value"] for line in until_ready(lines)}
    counter.advance(200)
    counter.running = False
    missed = size = 0
    while {values[id] for id in range(120)} != {counter.count}:
        line = next(lines)
        size += len(json.dumps(line, separators=",:"))
        if "id" in line:
            assert line["value"] == values[line["id"]] + 1 + line.get("missed", 0)
            values[line["id"]] = line["value"]
            missed += line.get("missed", 0)
    assert missed > 0 and size < 1 << 20


def test_watch_says_what_it_missed(counting, cleanup):
    admin, _, counter = counting(120, 10)
    watch = admin.spawn(cleanup, "watch", "meter")
    watch.stdout.readline()
    watch.send_signal(signal.SIGSTOP)
    counter.advance(60)
    watch.send_signal(signal.SIGCONT)
    assert any("MISSED" in watch.stdout.readline() for _ in range(10000))


def test_a_long_opening_waits_for_its_reader_and_begins_anew_after_a_reload(
        start_gateway, folder, cleanup):
    admin, gateway = start_large(start_gateway, folder)
    _, lines = subscribe(admin, cleanup, "*")
    assert next(lines)["kind"] == "begin"
    del gateway.config["devices"][1:]
    assert gateway.reload()
    assert sum(1 for _ in iter(lambda: next(lines).get("kind"), "begin")) < 10000
    tags = {line.get("tag", "").split(".")[0] for line in iter(lambda: next(lines), {
        "kind": "ready", "unmatched": []})}
    assert tags == {"gateway", "d0", ""}


def test_polls_go_on_during_long_openings(start_gateway, folder, cleanup):
    admin, gateway = start_large(start_gateway, folder)
    counter = Counter(folder)
    cleanup.callback(counter.close)
    counter.add_to(gateway.config, "meter", 0)
    gateway.config["devices"][-1].update(table=5, block=1)
    assert gateway.reload()
    counter.advance(1)
    # Patterns that match nothing keep the gateway searching, with no full buffer to stop it.
    patterns = [f"*nothing{n}*" for n in range(64)]
    subscribers = [cleanup.enter_context(admin.call(request(*patterns))) for _ in range(8)]
    for subscriber in subscribers:
        assert json.loads(subscriber.recv(4096))["kind"] == "begin"
    counter.advance(5)
    assert not select.select(subscribers, [], [], 0)[0], "the polls waited for an opening to end"


def test_subscribers_are_limited_and_are_not_pushed_out_by_other_callers(make_rig, cleanup):
    admin, _, sim = start(make_rig("heater"))
    streams = [subscribe(admin, cleanup, "heater.control_input")[1] for _ in range(32)]
    for lines in streams:
        until_ready(lines)
    refused = admin.run("watch", "heater")
    assert refused.returncode == 69 and "32 subscribers" in refused.stderr
    for bad in request(1), request("*", form="odd"), request("*", interval_ms=-1):
        assert json.loads(read_to_end(admin.call(bad)))["error"] == "request"
    for _ in range(40):
        cleanup.enter_context(admin.call())
    sim.set("heater", "holding", 267, 615)
    for lines in streams:
        assert next(line for line in lines if "id" in line)["value"] == 61.5


def test_a_subscriber_can_give_no_command(make_rig, cleanup):
    rig = make_rig("heater")
    admin, gateway, sim = start(rig)
    connection, lines = subscribe(admin, cleanup, "heater.control_input")
    until_ready(lines)
    connection.sendall(b'{"command":"set","tag":"heater.stop_output","value":"on"}\n'
                       b'{"command":"reload"}\n' + b"x" * 9000)
    read_to_end(connection)
    rig.wait_for_requests("heater", 5)
    assert sim.writes("heater") == [] and not gateway.log_lines("reloaded")


def start_beside_publisher(rig, folder, name="mbgate-mqtt"):
    """To this gateway, the test's own user has that name."""
    (folder / "passwd").write_text(f"other:x:0:0::/:\n{name}:x:0:0::/:\n")
    rig.config["mqtt"] = {"broker": "broker.example", "node": "n"}
    admin, gateway, sim = start(rig, wait=False, prefix=[
        *OWN_MOUNTS, "sh", "-ec", 'mount --bind "$0" /etc/passwd; exec "$@"', folder / "passwd"])
    gateway.wait_for_log("heater is online")
    return admin, gateway, sim


def test_the_publishers_user_can_read_but_neither_write_nor_reload(make_rig, folder):
    admin, gateway, sim = start_beside_publisher(make_rig("heater"), folder)
    assert admin.run("watch", "heater.control_input", "--count=1").returncode == 0
    for arguments in ["set", "heater.stop_output", "on"], ["reload"]:
        result = admin.run(*arguments)
        assert result.returncode == 77 and "mbgate-mqtt may only read" in result.stderr
    assert sim.writes("heater") == [] and not gateway.log_lines("reloaded")
    assert gateway.log_lines("write heater.stop_output .*may only read")


@pytest.mark.parametrize("name, manner", [
    ("operator", "stays"), *(("mbgate-mqtt", manner) for manner in ("stays", "closes", "resets"))])
def test_nor_can_it_write_through_the_modbus_port(make_rig, folder, cleanup, name, manner):
    rig = make_rig("heater")
    _, gateway, sim = start_beside_publisher(rig, folder, name)
    write = struct.pack(">3H2B2H", 1, 0, 6, 1, 6, gateway.tags["heater.stop_output"]["address"], 1)
    gateway.process.send_signal(signal.SIGSTOP)
    client = cleanup.enter_context(socket.create_connection(("127.0.0.1", gateway.port)))
    client.sendall(write)
    if manner == "resets":
        client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    if manner != "stays":
        client.close()
    gateway.process.send_signal(signal.SIGCONT)
    if name == "operator":
        wait_until(lambda: sim.writes("heater"))
    else:
        gateway.wait_for_log("refused 127.0.0.1.*mbgate-mqtt")
        rig.wait_for_requests("heater", 5)
        assert sim.writes("heater") == []


def test_nor_through_the_rtu_port_or_a_line_that_accepts(make_rig, folder, cleanup):
    rig = make_rig("heater")
    ports = free_port(), free_port()
    rig.config["server"]["rtu_listen"] = f"127.0.0.1:{ports[0]}"
    rig.config["lines"].append({"name": "yard", "accept": f"127.0.0.1:{ports[1]}",
                                "from": ["127.0.0.1"]})
    rig.config["routes"] = [{"unit": 50, "line": "yard"}]
    _, gateway, _ = start_beside_publisher(rig, folder)
    gateway.wait_for_log("line yard is down: waiting")
    for seen, port in enumerate(ports, 1):
        client = cleanup.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE))
        assert client.recv(1) == b""
        assert len(gateway.log_lines("refused 127.0.0.1.*mbgate-mqtt")) == seen
