"""Clients that send RTU frames over TCP, and serial device servers that connect to the gateway."""

import os
import struct
import subprocess
import time
import tty

import pytest
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.transaction import ModbusRtuFramer

from admin import Admin
from gateway import config_text, free_port, mbgated, outcome, wait_until
from peers import LIBMODBUS, PYMODBUS, peer
from process import stopped
from raw_client import RawClient, read_pdu, write_pdu
from rtu_client import rtu
from writes import BUSY, DONE, TOO_LONG, override, overrides_sent

GARBAGE = [b"\x00", b"\xff\xff\x00\x00\x00", b"HEARTBEAT\r\n", b"\x01\x03\x00",
           b"\x01\x10\x00\x00\x00\x01", bytes(range(256)) * 12]


def receive(connection, size):
    data = b""
    while len(data) < size and (part := connection.recv(size - len(data))):
        data += part
    return data


def is_closed(connection):
    try:
        return connection.recv(1) == b""
    except ConnectionResetError:
        return True


def socat(cleanup, *addresses):
    process = cleanup.enter_context(subprocess.Popen(["socat", *addresses]))
    cleanup.callback(process.kill)
    return process


@pytest.fixture
def bridge(start_gateway, cleanup, folder):
    """A libmodbus slave, whose registers hold their addresses, as unit 7 behind both listeners."""
    slave_port, port = free_port(), free_port()
    cleanup.enter_context(peer(LIBMODBUS, "tcp", slave_port))
    config = {"server": {"rtu_listen": f"127.0.0.1:{port}", "allow_write": ["127.0.0.1"],
                         "allow_read": ["127.0.0.1", "127.0.0.2"]},
              "lines": [{"name": "line", "tcp": f"127.0.0.1:{slave_port}"}],
              "routes": [{"unit": 7, "line": "line", "writable": True, "timeout_ms": 5000}]}
    admin = Admin(config, folder)
    return start_gateway(config), port, admin


@pytest.mark.parametrize("through_socat", [False, True])
def test_pymodbus_reads_and_writes_in_rtu(bridge, cleanup, folder, through_socat):
    gateway, port, admin = bridge
    if through_socat:
        socat(cleanup, "-b3", f"pty,raw,echo=0,link={folder}/tty", f"tcp:127.0.0.1:{port},nodelay")
        wait_until((folder / "tty").exists)
        client = ModbusSerialClient(str(folder / "tty"), baudrate=115200, timeout=10)
    else:
        client = ModbusTcpClient("127.0.0.1", port, framer=ModbusRtuFramer, timeout=10)
    cleanup.callback(client.close)
    assert client.read_holding_registers(100, 125, slave=7).registers == list(range(100, 225))
    assert outcome(client.write_registers(10, list(range(123)), slave=7)) == 0
    assert outcome(client.write_register(10, 99, slave=7)) == 0
    assert outcome(client.read_holding_registers(9000, 1, slave=7)) == 2
    assert gateway.client.read_holding_registers(10, 3, slave=7).registers == [99, 1, 2]
    assert sorted(each["framing"] for each in admin.json("status")["clients"]) == ["mbap", "rtu"]
    assert "mbgate_rtu_clients 1\n" in admin.fetch("/metrics").text


def test_requests_are_found_in_pieces_and_between_garbage(bridge):
    _, port, _ = bridge
    request, reply = rtu(read_pdu(5, 1), 7), rtu(b"\x03\x02\x00\x05", 7)
    with RawClient(port) as client:
        for garbage in GARBAGE:
            for cut in range(len(request)):
                client.send(garbage + request[:cut])
                client.send(request[cut:] + garbage + request)
                assert receive(client.socket, 2 * len(reply)) == 2 * reply
        client.send(rtu(b"\x41vendor", 9))
        assert receive(client.socket, 5) == rtu(b"\xc1\x0a", 9)


def test_the_rtu_port_has_the_rules_of_the_plain_one(bridge):
    gateway, port, _ = bridge
    with RawClient(port, source="127.0.0.2") as reader, \
            RawClient(port, source="127.0.0.3") as stranger:
        assert is_closed(stranger.socket)
        reader.send(rtu(write_pdu(5, 1), 0) + rtu(write_pdu(5, 1), 7))
        assert receive(reader.socket, 5) == rtu(b"\x90\x01", 7)
        gateway.wait_for_log("ignored a request of 127.0.0.2 for unit 0")
        gateway.config["server"]["max_clients"] = 1
        assert gateway.reload()
        assert gateway.words(5, 1, unit=7) == [5]
        assert is_closed(reader.socket)
    with RawClient(port) as client:
        client.send(rtu(read_pdu(5, 1), 7))
        assert len(receive(client.socket, 7)) == 7
        del gateway.config["server"]["rtu_listen"]
        assert gateway.reload()
        assert is_closed(client.socket)


def test_rtu_on_the_plain_port_is_closed_with_advice(bridge):
    gateway, _, _ = bridge
    for seen, (address, count) in enumerate([(0, 1), (0, 2), (1000, 2), (1000, 10)], 1):
        with RawClient(gateway.port) as client:
            client.send(rtu(read_pdu(address, count)))
            assert is_closed(client.socket)
        assert len(gateway.log_lines("looks like RTU.*rtu_listen")) == seen


def add_rtu_port(rig):
    port = free_port()
    rig.config["server"]["rtu_listen"] = f"127.0.0.1:{port}"
    return port


def test_a_write_in_rtu_ages_from_its_arrival(make_rig):
    rig = make_rig("heater")
    port = add_rtu_port(rig)
    gateway = rig.start()
    with RawClient(port) as client, RawClient(port) as slow:
        with stopped(gateway.process):
            client.send(rtu(override(1)) + b"\xff")
            slow.send(rtu(override(30))[:-1])
            time.sleep(TOO_LONG)
            client.send(rtu(override(20)))
            slow.send(rtu(override(30))[-1:])
        assert receive(client.socket, 13) == rtu(BUSY) + rtu(DONE)
        assert receive(slow.socket, 8) == rtu(DONE)
    assert overrides_sent(rig.sim) == [20, 30]


def test_requests_in_rtu_feed_the_failsafe_and_hold_it_but_garbage_does_not(make_rig, folder):
    rig = make_rig("heater")
    port, yard_port = add_rtu_port(rig), free_port()
    admin = Admin(rig.config, folder)
    rig.config["lines"].append(
        {"name": "yard", "accept": f"127.0.0.1:{yard_port}", "from": ["127.0.0.1"]})
    rig.config["routes"] = [{"unit": 99, "line": "yard", "timeout_ms": 10000}]
    rig.config["failsafe"] = {"timeout_ms": 1000, "clients": ["127.0.0.2"],
                              "actions": [{"tag": "heater.stop_output", "value": "on"}]}
    gateway = rig.start()
    request, reply = rtu(read_pdu(5, 1), 99), rtu(b"\x03\x02\x12\x34", 99)
    with RawClient(yard_port) as slave, RawClient(port, source="127.0.0.2") as scada:
        wait_until(lambda: admin.json("status")["lines"][1]["state"] == "up")
        scada.send(request)
        assert receive(slave.socket, len(request)) == request
        time.sleep(2)  # the SCADA waits for its answer, for longer than the failsafe would
        assert gateway.log_lines("failsafe is armed") and not gateway.log_lines("has tripped")
        slave.send(reply)
        assert receive(scada.socket, len(reply)) == reply
        damaged = request[:-1] + bytes([request[-1] ^ 1])
        wait_until(lambda: scada.send(damaged) or gateway.log_lines("has tripped"), "the trip")
        gateway.wait_for("heater.stop_output", 1)
        scada.send(rtu(read_pdu(1, 1)))
        gateway.wait_for_log("failsafe is armed again")


@pytest.fixture
def yard(start_gateway, folder):
    port = free_port()
    config = {"lines": [{"name": "yard", "accept": f"127.0.0.1:{port}", "from": ["127.0.0.1"]}],
              "routes": [{"units": "1-9", "line": "yard", "writable": True, "timeout_ms": 5000}]}
    admin = Admin(config, folder)
    gateway = start_gateway(config)
    gateway.wait_for_log("line yard is down: waiting for its serial device server")
    return gateway, port, admin


def wait_for_state(admin, state):
    wait_until(lambda: admin.json("status")["lines"][0]["state"] == state, state)


def test_socat_brings_a_serial_slave_to_a_line_that_accepts(yard, cleanup):
    gateway, port, admin = yard
    master, slave = os.openpty()
    tty.setraw(slave)
    cleanup.callback(os.close, master)
    cleanup.callback(os.close, slave)
    cleanup.enter_context(peer(LIBMODBUS, "rtu", master, pass_fds=[master]))
    for value in (41, 42):
        assert outcome(gateway.client.read_holding_registers(0, 1, slave=1)) == 0x0A
        server = socat(cleanup, "-b5", f"{os.ttyname(slave)},raw,echo=0",
                       f"tcp:127.0.0.1:{port},nodelay")
        wait_for_state(admin, "up")
        assert 'mbgate_line_up{line="yard"} 1' in admin.fetch("/metrics").text
        assert outcome(gateway.client.write_register(10, value, slave=1)) == 0
        assert gateway.words(10, 100) == [value, *range(11, 110)]
        server.kill()
        wait_for_state(admin, "down")


def serve_one_read(gateway, server, garbage=b""):
    with RawClient(gateway.port) as client:
        client.send(struct.pack(">HHHB", 1, 0, 6, 1) + read_pdu(5, 1))
        assert receive(server.socket, 8) == rtu(read_pdu(5, 1))
        for byte in garbage + rtu(b"\x03\x02\x12\x34"):
            server.send(bytes([byte]))
        assert client.receive()[1] == b"\x03\x02\x12\x34"


def test_pymodbus_is_a_slave_on_a_line_that_accepts(yard, cleanup, folder):
    gateway, port, admin = yard
    socat(cleanup, f"pty,raw,echo=0,link={folder}/tty", f"tcp:127.0.0.1:{port},nodelay")
    wait_until((folder / "tty").exists)
    cleanup.enter_context(peer(PYMODBUS, "rtu", folder / "tty"))
    wait_for_state(admin, "up")
    assert outcome(gateway.client.write_registers(10, [41, 42], slave=1)) == 0
    assert gateway.words(10, 125) == [41, 42, *range(12, 135)]
    assert outcome(gateway.client.read_holding_registers(9000, 1, slave=1)) == 2


def test_the_trace_of_a_line_that_accepts_shows_what_an_rtu_client_asks(yard, cleanup):
    gateway, port, admin = yard
    rtu_port = free_port()
    gateway.config["server"]["rtu_listen"] = f"127.0.0.1:{rtu_port}"
    assert gateway.reload()
    trace = admin.spawn(cleanup, "trace", "yard", "--count", "20")
    request, reply = rtu(read_pdu(5, 1), 3), rtu(b"\x03\x02\x12\x34", 3)
    with RawClient(port) as slave, RawClient(rtu_port) as client:
        def ask():
            client.send(request)
            assert receive(slave.socket, len(request)) == request
            slave.send(reply)
            assert receive(client.socket, len(reply)) == reply

        wait_for_state(admin, "up")
        wait_until(lambda: ask() or trace.poll() is not None, "the trace to end")
    shown = trace.stdout.read()
    assert "> unit 3 FC3 read holding 5" in shown and "ms: 4660\n" in shown
    assert request.hex(" ").upper() in shown and reply.hex(" ").upper() in shown


def test_a_new_connection_replaces_the_old_and_a_stranger_is_closed(yard):
    gateway, port, admin = yard
    with RawClient(port) as old:
        wait_for_state(admin, "up")
        with RawClient(port, source="127.0.0.2") as stranger:
            assert is_closed(stranger.socket)
        gateway.wait_for_log("line yard: refused 127.0.0.2")
        serve_one_read(gateway, old, b"REGISTER 0042\r\n")
        with RawClient(port) as new:
            assert is_closed(old.socket)
            assert gateway.reload()
            serve_one_read(gateway, new)
            gateway.config["lines"][0]["from"] = ["127.0.0.2"]
            assert gateway.reload()
            assert is_closed(new.socket)
    wait_until(lambda: "waiting for" in (admin.json("status")["lines"][0]["cause"] or ""))
    with RawClient(port, source="127.0.0.2") as server:
        wait_for_state(admin, "up")
        serve_one_read(gateway, server)
    assert not gateway.log_lines("in use")


def test_a_changed_line_listens_once_the_old_one_has_finished(yard):
    gateway, port, admin = yard
    with RawClient(port) as server, RawClient(gateway.port) as client:
        wait_for_state(admin, "up")
        client.send(struct.pack(">HHHB", 1, 0, 6, 1) + read_pdu(5, 1))
        receive(server.socket, 8)
        gateway.config["lines"][0]["gap_ms"] = 1
        assert gateway.reload()
        server.send(rtu(b"\x03\x02\x12\x34"))
        assert is_closed(server.socket)
    wait_until(lambda: len(gateway.log_lines("line yard is down: waiting")) == 2, "the new line")
    with RawClient(port) as server:
        wait_for_state(admin, "up")
        serve_one_read(gateway, server)
    assert not gateway.log_lines("in use")


def test_another_master_shows_in_log_status_and_metrics(yard):
    gateway, port, admin = yard
    with RawClient(port) as server:
        server.send(rtu(read_pdu(100, 2)) + rtu(b"\x03\x04abcd"))
        gateway.wait_for_log("line yard: another master")
        assert "another master" in admin.run("status").stdout
        assert 'mbgate_line_foreign_requests_total{line="yard"} 1\n' in admin.fetch("/metrics").text


@pytest.mark.parametrize("keys, server, words", [
    ({"from": None}, {}, "from is missing"),
    ({"from": []}, {}, "from needs 1 to 8"),
    ({"from": ["host"]}, {}, 'from: "host"'),
    ({"accept": "127.0.0.1"}, {}, "a port from 1 to 65535"),
    ({"tcp": "127.0.0.1:1"}, {}, "only one of them"),
    ({"accept": None, "tcp": "127.0.0.1:1"}, {}, "from belongs to lines with accept"),
    ({"baud": 9600}, {}, "baud belongs to serial lines"),
    ({}, {"rtu_listen": "0.0.0.0:4001"}, "clashes with the listener"),
    ({}, {"rtu_listen": "127.0.0.1:502"}, "clashes with the listener"),
])
def test_check_refuses(folder, keys, server, words):
    line = {"name": "yard", "accept": "127.0.0.1:4001", "from": ["127.0.0.1"]} | keys
    (folder / "site.conf").write_text(config_text({
        "server": server,
        "lines": [{key: value for key, value in line.items() if value is not None}],
        "routes": [{"unit": 7, "line": "yard"}]}))
    result = mbgated("--check", "-c", folder / "site.conf")
    assert result.returncode == 78 and words in result.stderr
