"""Slaves without a driver, with libmodbus and pymodbus on both sides."""

import os
import select
import socket
import subprocess
import threading
import time
import tty
from contextlib import suppress

import pytest
from pymodbus.utilities import computeCRC

from admin import Admin
from gateway import PATIENCE, free_port, outcome
from peers import LIBMODBUS, PYMODBUS, peer
from raw_client import RawClient, read_pdu


def serial_line(cleanup, **keys):
    """Gives the slave's end of a terminal, and a line for the gateway's."""
    master, slave = os.openpty()
    tty.setraw(slave)
    cleanup.callback(os.close, master)
    cleanup.callback(os.close, slave)
    return master, {"name": "line", "serial": os.ttyname(slave), "baud": 19200, "format": "8N1",
                    **keys}


def bridge(line, **keys):
    return {"lines": [line], "routes": [{"units": "1-247", "line": "line", "writable": True,
                                         "timeout_ms": 5000, **keys}]}


def mbpoll(gateway, *arguments):
    return subprocess.run(["mbpoll", "-1", "-0", "-o", "10", "-p", str(gateway.port), *arguments],
                          capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize("slave", ["libmodbus rtu", "libmodbus tcp", "pymodbus tcp"])
def test_a_file_with_only_lines_and_routes_is_a_bridge(start_gateway, cleanup, folder, slave):
    if slave == "libmodbus rtu":
        master, line = serial_line(cleanup)
        cleanup.enter_context(peer(LIBMODBUS, "rtu", master, pass_fds=[master]))
    else:
        port = free_port()
        cleanup.enter_context(peer(LIBMODBUS if "lib" in slave else PYMODBUS, "tcp", port))
        line = {"name": "line", "tcp": f"127.0.0.1:{port}"}
    config = bridge(line)
    admin = Admin(config, folder)
    gateway = start_gateway(config)
    client = gateway.client

    assert gateway.words(100, 125) == list(range(100, 225))
    assert outcome(client.read_holding_registers(9000, 1, slave=1)) == 2
    assert gateway.write_words(10, [7, 8, 9]) == 0
    assert outcome(client.mask_write_register(address=10, and_mask=1, or_mask=16, unit=1)) == 0
    reply = client.readwrite_registers(read_address=10, read_count=3, write_address=12,
                                       write_registers=[99], unit=1)
    assert reply.registers == [17, 8, 99]
    assert mbpoll(gateway, "-r", "20", "127.0.0.1", "4321").returncode == 0
    assert "4321" in mbpoll(gateway, "-r", "20", "127.0.0.1").stdout
    with RawClient(gateway.port) as raw:
        assert raw.ask(b"\x11")[0] == 0x11
    assert gateway.log_lines("write unit 1 holding:20 by 127.0.0.1: unknown -> raw 4321: ok")
    assert gateway.words(1, unit=255) == [1]  # block 0 has moved aside

    route = admin.json("status")["routes"][0]
    assert (route["unit"], route["state"], route["errors"]["exception"]) == (1, "online", 1)
    assert "line@1" in admin.run("status").stdout
    assert 'mbgate_route_up{unit="1"} 1' in admin.fetch("/metrics").text


def rtu_frame(body):
    return body + computeCRC(body).to_bytes(2, "big")


def ascii_frame(body):
    return b":" + (body + bytes([-sum(body) % 256])).hex().upper().encode() + b"\r\n"


def serve_vendor_codes(fd, framing, replies, done):
    """Answers each request in `replies`, in two pieces, and any other with exception 01."""
    while not done.is_set():
        if not select.select([fd], [], [], 0.05)[0] or not (data := os.read(fd, 1024)):
            continue
        body = {"rtu": lambda: data[:-2], "mbap": lambda: data[6:],
                "ascii": lambda: bytes.fromhex(data[1:-4].decode())}[framing]()
        body = body[:1] + replies.get(body[1:], bytes([body[1] | 0x80, 1]))
        frame = {"rtu": rtu_frame(body), "ascii": ascii_frame(body),
                 "mbap": data[:4] + len(body).to_bytes(2, "big") + body}[framing]
        os.write(fd, frame[:3])
        time.sleep(0.005)
        os.write(fd, frame[3:])


@pytest.mark.parametrize("transport, framing", [("pty", "rtu"), ("pty", "ascii"), ("tcp", "rtu"),
                                                ("tcp", "mbap")])
def test_vendor_functions_work_on_every_framing(start_gateway, cleanup, transport, framing):
    # Its checksum ends in 0, so the frame is also sound without its last byte.
    tricky = next(pdu for pdu in (bytes([0x44, n, m]) for n in range(256) for m in range(256))
                  if rtu_frame(b"\x05" + pdu)[-1] == 0)
    replies = {b"\x41": b"\x41" + bytes(range(252)), b"\x42\x01\x02": b"\x42\x01\x02",
               b"\x43\x00": b"\x43", b"\x44": tricky, b"\x45": b"\xc5\x55"}
    done = threading.Event()
    if transport == "pty":
        fd, line = serial_line(cleanup, framing=framing)
        slave = threading.Thread(target=serve_vendor_codes, args=(fd, framing, replies, done))
    else:
        listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
        listener.settimeout(PATIENCE)
        line = {"name": "line", "tcp": f"127.0.0.1:{listener.getsockname()[1]}", "framing": framing}

        def accept():
            with listener.accept()[0] as connection, suppress(ConnectionResetError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                serve_vendor_codes(connection.fileno(), framing, replies, done)
        slave = threading.Thread(target=accept)
    slave.start()
    cleanup.callback(slave.join)
    cleanup.callback(done.set)
    gateway = start_gateway(bridge(line))
    with RawClient(gateway.port) as client:
        for request, reply in replies.items():
            assert client.ask(request, unit=5) == reply
    assert gateway.log_lines("write unit 5 function 66 by 127.0.0.1: unknown -> bytes 0102: ok")


def test_routes_share_a_line_with_devices_and_keep_its_rules(make_rig, folder):
    rig = make_rig("bus,pty,rtu,9600,8N1,heater=shimaden-pac46@1,pump=sinclair@7")
    del rig.config["devices"][1]
    rig.device("heater")["raw_writes"] = True
    rig.config["routes"] = [
        {"unit": 50, "line": "bus", "address": 7, "timeout_ms": 2000},
        {"unit": 60, "line": "bus", "address": 0, "writable": True}]
    admin = Admin(rig.config, folder)
    gateway = rig.start()
    assert gateway.write_words(13, [61], unit=60) == 0
    with RawClient(gateway.port) as client:
        for _ in range(20):
            assert client.ask(read_pdu(13, 1), unit=50) == bytes([3, 2, 0, 61])
    assert rig.sim.writes("pump") == [(16, 13, [61])]
    assert gateway.state("heater") == "online"
    assert [route["requests"] for route in admin.json("status")["routes"]] == [20, 1]
