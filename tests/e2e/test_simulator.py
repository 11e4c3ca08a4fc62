"""The simulator against the manuals, with raw frames and no gateway."""

import os
import select
import signal
import socket
import struct
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from itertools import takewhile
from pathlib import Path

import pytest
from pymodbus.utilities import computeCRC, computeLRC
from simulator import BUILD, Simulator, SimulatorError

PATIENCE = 10
LINES = [
    "heater,pty,rtu,0,8N1,heater=shimaden-pac46@1",
    "chiller,pty,ascii,0,7E1,chiller=smc-hrl@1",
    "netchiller,tcp,mbap,0,8N1,netchiller=smc-hrl@1",
    "ssa,tcp,mbap,0,8N1,ssa=rk-ssa@0",
    "heatpump,tcp,rtu,0,8N1,heatpump=sinclair@10",
    "oven,pty,rtu,0,8N1,oven=yamato-type-v@1",
    "slow,pty,rtu,300,8E1,slow=sinclair@1",
]


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Master:
    """Speaks to one line. PDUs are written in hex."""

    def __init__(self, sim, line):
        fields = next(spec for spec in LINES if spec.startswith(line + ",")).split(",")
        self.framing, self.unit = fields[2], int(fields[5].split("@")[1])
        if fields[1] == "pty":
            self.fd = os.open(sim.directory / line, os.O_RDWR | os.O_NOCTTY)
        else:
            host, port = sim.endpoint(line).split(":")
            self.fd = socket.create_connection((host, int(port))).detach()

    def close(self):
        if self.fd is not None:
            os.close(self.fd)
        self.fd = None

    def frame(self, pdu):
        body = bytes([self.unit]) + bytes.fromhex(pdu)
        if self.framing == "rtu":
            return body + struct.pack(">H", computeCRC(body))
        if self.framing == "ascii":
            return f":{body.hex()}{computeLRC(body):02x}\r\n".upper().encode()
        return struct.pack(">HHH", 7, 0, len(body)) + body

    def send(self, *pdus):
        os.write(self.fd, b"".join(map(self.frame, pdus)))

    def receive(self, size):
        data = b""
        while len(data) < size:
            assert select.select([self.fd], [], [], PATIENCE)[0], f"only {data.hex()} came"
            piece = os.read(self.fd, size - len(data))
            if not piece:
                break
            data += piece
        return data

    def expect_raw(self, request, reply):
        os.write(self.fd, request)
        assert self.receive(len(reply)) == reply

    def expect(self, request, reply):
        self.expect_raw(self.frame(request), self.frame(reply))

    def write(self, address, value):
        pdu = struct.pack(">BHH", 6, address, value).hex()
        self.send(pdu)
        assert self.receive(len(self.frame(pdu)))[6:] == self.frame(pdu)[6:]


@pytest.fixture
def sim():
    with tempfile.TemporaryDirectory() as folder, Simulator(folder, LINES) as simulator:
        yield simulator


@pytest.fixture
def connect(sim):
    with ExitStack() as masters:

        def open_master(line):
            master = Master(sim, line)
            masters.callback(master.close)
            return master

        yield open_master


def reported(sim, words):
    return any(words in violation for violation in sim.violations())


def test_the_manuals_frames(sim, connect):
    raw = bytes.fromhex
    chiller = connect("chiller")
    sim.set("chiller", "input", 0x32, 0)  # the printed LRC is for a unit without option D1
    values = b"00C800FA000000C8002D003201C20064" + b"0000" * 4 + b"0031" + b"0000" * 3
    chiller.expect_raw(b":010400300010BB\r\n", b":010420" + values + b"9A\r\n")
    chiller.expect_raw(b":0110004000030600EB015D00015C\r\n", b":011000400003AC\r\n")
    chiller.expect_raw(b":010600430001B5\r\n", b":010600430001B5\r\n")
    chiller.expect_raw(b":010400380001C2\r\n", b":01040200FAFF\r\n")
    chiller.expect_raw(b":010401000007F3\r\n", b":01840279\r\n")
    connect("netchiller").expect("0400500013", "0426" + (b"%-32sAA001 " % b"HRL300-A-20").hex())

    heater = connect("heater")
    heater.expect_raw(raw("01 03 0100 0001 85F6"), heater.frame("03 02 07D0"))

    heatpump = connect("heatpump")
    sim.set("heatpump", "holding", 1, 0xAA55, 0x55AA)
    sim.set("heatpump", "coil", 0, *[1, 0] * 8)
    heatpump.expect_raw(raw("0A 03 0001 0002 94B0"), raw("0A 03 04 AA55 55AA CE14"))
    heatpump.expect_raw(raw("0A 01 0005 000A AD77"), raw("0A 01 02 AA02 E35C"))
    heatpump.expect_raw(raw("0A 0F 0006 000B 02 FF07 97A0"), raw("0A 0F 0006 000B F576"))

    oven = connect("oven")
    oven.expect_raw(raw("01 03 0000 0003 05CB"), raw("01 03 06 028A FFCE 0000 E8A3"))
    oven.expect_raw(raw("01 06 0000 0064 8821"), raw("01 06 0000 0064 8821"))

    ssa = connect("ssa")
    ssa.expect_raw(raw("0009 0000 0006 00 06 0001 0001"), raw("0009 0000 0008 00 06 0001 0001"))
    ssa.expect("08 0000 1234", "08 0000 1234")


REFUSALS = {
    "chiller": {"03 0030 0001": "83 01", "04 0050 0001": "84 02", "06 0030 0001": "86 02"},
    "heater": {"03 0100 000B": "83 02", "03 0315 0001": "83 02", "06 0300 03E9": "86 03"},
    "heatpump": {"06 000A 0028": "86 01", "03 0001 002C": "83 02", "03 002C 0002": "83 03"},
    "oven": {"04 0074 0002": "84 02", "06 1771 0001": "86 12", "06 03F7 000B": "86 11"},
    "ssa": {"06 0002 0001": "86 05", "10 0001 0001 02 0001": "90 02", "06 0075 0001": "86 02"},
}


def test_refusals(sim, connect):
    for line, refusals in REFUSALS.items():
        master = connect(line)
        for request, reply in refusals.items():
            master.expect(request, reply)
    for words in ("unsupported function", "over-long read", "0x315", "address 117"):
        assert reported(sim, words)


def test_writes_that_are_acknowledged_and_ignored(sim, connect):
    chiller = connect("chiller")
    chiller.write(0x40, 999)
    chiller.write(0x42, 0)
    assert sim.get("chiller", "input", 0x3C, 5) == [0x31, 0, 0, 0, 200]
    chiller.write(0x42, 2)
    chiller.write(0x40, 999)
    assert sim.get("chiller", "input", 0x3C, 5) == [0, 0, 0, 0, 350]
    assert sim.stats("chiller")["stored_writes"] == 1

    heatpump = connect("heatpump")
    heatpump.expect("10 002A 0001 02 00AA", "10 002A 0001")
    heatpump.expect("10 0002 0001 02 0005", "10 0002 0001")
    assert sim.get("heatpump", "holding", 2) == [1]
    assert sim.get("heatpump", "holding", 117, 2) == [2, 0x10000 - 7]
    assert sim.writes("heatpump") == [(16, 42, [0xAA]), (16, 2, [5])]


@pytest.mark.parametrize(
    "line, pdu, reply, rule",
    [
        ("slow", "03 0000 0001", "03 02 0000", "frame gap"),
        ("chiller", "04 0043 0001", "04 02 0000", "pause"),
        ("heater", "03 0105 0001", "03 02 0000", "release time is 3.00"),
        ("oven", "03 0002 0001", "03 02 0000", "release time is 10.00"),
    ],
)
def test_a_hasty_master_is_reported(sim, connect, line, pdu, reply, rule):
    master = connect(line)

    def hurry():
        master.expect(pdu, reply)
        master.expect(pdu, reply)
        return reported(sim, rule)

    until(hurry)


def test_a_patient_master_is_not_reported(sim, connect):
    heater, ssa = connect("heater"), connect("ssa")
    for _ in range(5):
        heater.expect("03 0105 0001", "03 02 0000")
        time.sleep(0.003)  # the rule itself
        ssa.close()
        ssa = connect("ssa")
        ssa.expect("03 000A 0001", "03 02 0001")
    assert sim.violations() == []


def test_other_misconduct_is_reported(sim, connect):
    connect("oven").send("03 0000 0001", "03 0000 0001")
    until(lambda: reported(sim, "oven still owes a reply"))
    os.write(connect("heater").fd, bytes.fromhex("01 03 0100 0001 0000"))
    os.write(connect("heatpump").fd, bytes.fromhex("0A 03 01"))
    until(lambda: reported(sim, "heater: an undecodable") and reported(sim, "frame of 3 bytes"))
    connect("ssa")
    assert connect("ssa").receive(1) == b""
    assert reported(sim, "a second connection")


def test_wire_time(sim, connect):
    character, delay = 11 / 300, 0.010
    master = connect("slow")
    start = time.monotonic()
    master.expect("03 0000 0001", "03 02 0000")
    assert time.monotonic() - start >= 15 * character + delay
    assert sim.stats("slow")["busy_us"] == pytest.approx((18.5 * character + delay) * 1e6, abs=5)


def test_temperatures_follow_setpoints(sim, connect):
    chiller, oven = connect("chiller"), connect("oven")
    chiller.expect("10 0042 0001 02 0003", "10 0042 0001")
    chiller.write(0x40, 50)
    oven.write(6000, 0)
    oven.write(6001, 1)
    assert sim.get("chiller", "input", 0x30) == [200]
    sim.control("chiller", "frozen", 0)
    sim.control("oven", "frozen", 0)
    until(lambda: sim.get("chiller", "input", 0x30) < [197])
    until(lambda: sim.get("oven", "input", 100) > [235])
    sim.control("chiller", "al34_ms", 10)
    until(lambda: sim.get("chiller", "input", 0x3F) == [2])


def test_the_amplifier_trips_and_resets(sim, connect):
    ssa = connect("ssa")
    for address, value in ((1, 1), (3, 2100), (2, 1)):
        ssa.write(address, value)
    assert sim.get("ssa", "holding", 10, 6) == [1, 1, 1, 0, 0, 0]
    assert sim.get("ssa", "holding", 17) > [1000]
    sim.set("ssa", "holding", 62, 601)
    sim.control("ssa", "permit", 5)
    ssa.write(4, 1)
    ssa.expect("06 0001 0001", "86 05")
    assert sim.get("ssa", "holding", 1, 17) == [0, 0, 700, *[0] * 6, 1, 0, 0, 131, 515, 0, 940, 0]
    sim.set("ssa", "holding", 62, 400)
    sim.control("ssa", "permit", 0)
    ssa.write(4, 1)
    ssa.write(4, 2)
    assert sim.get("ssa", "holding", 13, 2) == [0, 0]


def test_restarts(sim, connect):
    heater = connect("heater")
    heater.write(0x30F, 1)
    heater.send("03 0100 0001")
    until(lambda: [request.answer for request in sim.requests("heater")] == ["ok", "none"])

    def is_back():
        try:
            connect("ssa").expect("03 000D 0001", "03 02 023A")
        except ConnectionRefusedError:
            return False
        return True

    sim.control("ssa", "away_ms", 50)
    ssa = connect("ssa")
    ssa.send("06 0006 0001")
    assert ssa.receive(1) == b""
    until(is_back)


def test_staged_faults(sim, connect):
    oven = connect("oven")
    read, good = oven.frame("03 0000 0001"), oven.frame("03 02 028A")
    for kind, parameters, reply in [
        ("bad_checksum", {}, good[:-1] + bytes([good[-1] ^ 0x55])),
        ("wrong_function", {}, oven.frame("04 02 028A")),
        ("wrong_length", {}, oven.frame("03 04 028A 0000")),
        ("truncate", {}, good[:3]),
        ("noise", {"before": [0], "after": b"\xff"}, b"\0" + good + b"\xff"),
        ("pieces", {"size": 2, "ms": 1}, good),
        ("exception", {"code": 6}, oven.frame("83 06")),
        ("limit", {"registers": 0}, oven.frame("83 03")),
    ]:
        sim.fault("oven", kind, count=1, **parameters)
        oven.expect_raw(read, reply)
    sim.fault("oven", "ignore")
    oven.write(0, 1)
    sim.fault("oven", "silent", count=1, address=2, skip=1)
    sim.fault("oven", "late", count=1, ms=30)
    oven.send("03 0000 0001", "03 0002 0001", "03 0002 0001", "03 0001 0001")
    replies = good + oven.frame("03 02 0000") + oven.frame("03 02 FFCE")
    assert oven.receive(len(replies)) == replies
    sim.fault("ssa", "reset", executed=True)
    with pytest.raises(ConnectionResetError):
        connect("ssa").write(1, 1)
    assert sim.get("ssa", "holding", 11) == [1]
    with pytest.raises(SimulatorError, match="unknown member: mss"):
        sim.fault("oven", "pieces", mss=1)


@pytest.mark.parametrize("line", ["heater", "ssa"])
def test_a_line_goes_and_returns(sim, connect, line):
    request, reply = {"heater": "03 0105 0001", "ssa": "03 000D 0001"}[line], "03 02 0000"
    master = connect(line)
    master.expect(request, reply)
    sim.line(line, "vanish")
    master.send(request)
    assert not select.select([master.fd], [], [], 0.1)[0]
    master.close()
    master = connect(line)
    master.expect(request, reply)
    sim.fault(line, "unplug", count=1)
    master.send(request)
    assert len(master.receive(99)) <= len(master.frame(reply)) // 2
    with pytest.raises((FileNotFoundError, ConnectionRefusedError)):
        connect(line)
    sim.line(line, "plug")
    sim.line(line, "echo", on=True)
    master = connect(line)
    master.expect_raw(master.frame(request), master.frame(request) + master.frame(reply))
    sim.line(line, "babble", on=True)
    assert len(master.receive(300)) == 300


@contextmanager
def held_up(sim):
    """What happens meanwhile reaches the simulator all at once, as on a busy machine."""
    sim.process.send_signal(signal.SIGSTOP)
    os.waitpid(sim.process.pid, os.WUNTRACED)
    try:
        yield
    finally:
        sim.process.send_signal(signal.SIGCONT)


def test_a_master_keeps_its_reply_however_others_open_and_close_the_port(sim, connect):
    with held_up(sim):
        master = connect("heater")
        connect("heater").close()
    master.expect("03 0105 0001", "03 02 0000")
    master.send("03 0105 0001")
    assert select.select([master.fd], [], [], PATIENCE)[0]
    openings = sim.line_stats("heater")["connections"]
    connect("heater").close()
    until(lambda: sim.line_stats("heater")["connections"] > openings)
    assert master.receive(7) == master.frame("03 02 0000")


def test_a_port_forgets_its_reply_when_all_masters_close_it_at_once(sim, connect):
    first = connect("heater")
    first.expect("03 0105 0001", "03 02 0000")
    second = connect("heater")
    second.send("03 0105 0001")
    assert select.select([second.fd], [], [], PATIENCE)[0]
    with held_up(sim):
        first.close()
        second.close()
    master = connect("heater")
    until(lambda: sim.line_stats("heater")["connections"] == 3)
    assert not select.select([master.fd], [], [], 0)[0]


def test_the_default_plant_cleans_up():
    with subprocess.Popen([BUILD / "src/sim/mbgate-sim"], stdout=subprocess.PIPE, text=True) as run:
        try:
            offer = list(takewhile(lambda text: text != "ready\n", run.stdout))
            config = Path(offer[-1].split(" -c ")[1].strip())
            assert config.read_text().count("driver =") == 5
        finally:
            run.terminate()
    assert run.returncode == 0
    assert not config.parent.exists()
