"""Runs the real mbgated, and talks to it by tag name through pymodbus."""

import json
import os
import random
import re
import signal
import socket
import struct
import subprocess
import time
from collections import deque
from pathlib import Path

from pymodbus.client import ModbusTcpClient

from simulator import BUILD

ROOT = Path(__file__).resolve().parents[2]
MBGATED = BUILD / "src/daemon/mbgated"
# Only a failing test waits this long.
PATIENCE = 40
STATES = ["none", "starting", "online", "degraded", "offline", "disabled"]
FORMATS = {"f32": "f", "u16": "H", "i16": "h", "u32": "I", "bool": "H", "i32": "i", "u64": "Q",
           "i64": "q", "f64": "d"}


class ModbusError(Exception):
    def __init__(self, code):
        super().__init__(f"exception {code:02X}")
        self.code = code


def wait_until(condition, what="the condition", patience=PATIENCE):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


# A port stays free until its user binds it, so it must not be given out again meanwhile.
_recent_ports = deque(maxlen=1024)


def free_port():
    """Below the kernel's range for outgoing connections, which might take it meanwhile."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
    while True:
        port = random.SystemRandom().randrange(10000 + worker, 32000, workers)  # its own share
        if port in _recent_ports:
            continue
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
                _recent_ports.append(port)
                return port
            except OSError:
                continue


def libconfig(value):
    """Python values in libconfig's syntax."""
    if isinstance(value, dict):
        return "{ " + " ".join(f"{k} = {libconfig(v)};" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "(" + ",\n  ".join(map(libconfig, value)) + ")"
    return json.dumps(value, ensure_ascii=False)


def config_text(config):
    return "".join(f"{key} = {libconfig(value)};\n" for key, value in config.items())


def mbgated(*arguments):
    """For --check and --map, and starts that must fail."""
    return subprocess.run([MBGATED, *arguments], capture_output=True, encoding="utf-8",
                          timeout=PATIENCE)


def outcome(reply):
    """0, or the exception code."""
    return reply.exception_code if reply.isError() else 0


class Gateway:
    """`config` is the file as a dict; change it and call reload(). It gains a loopback port."""

    def __init__(self, directory, config, environment=None, prefix=(), **popen):
        self.directory = Path(directory)
        self.path = self.directory / "gateway.conf"
        self.log_path = self.directory / "gateway.log"
        self.port = free_port()
        self.config = config
        config.setdefault("server", {}).setdefault("listen", f"127.0.0.1:{self.port}")
        if match := re.search(r":(\d+)\W*$", str(config["server"]["listen"])):
            self.port = int(match[1])
        self.path.write_text(config_text(config))
        self._tags = None
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen([*prefix, MBGATED, "-c", self.path], stderr=log,
                                            env={**os.environ, **(environment or {})}, **popen)
        wait_until(lambda: "is listening" in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()
        self.client = self.connect()

    def connect(self):
        """Another pymodbus client. It connects at its first request."""
        return ModbusTcpClient("127.0.0.1", self.port, timeout=PATIENCE, retries=0)

    def stop(self):
        """Fails unless the daemon leaves cleanly, which covers the sanitizers' reports."""
        self.client.close()
        self.process.terminate()
        try:
            status = self.process.wait(PATIENCE)
        finally:
            self.process.kill()
        assert status == 0, f"mbgated ended with {status}:\n{self.log()}"

    def log(self):
        return self.log_path.read_text(errors="replace")

    def log_lines(self, pattern):
        return [line for line in self.log().splitlines() if re.search(pattern, line)]

    def wait_for_log(self, pattern):
        return wait_until(lambda: self.log_lines(pattern), f"{pattern!r} in the log")[-1]

    def reload(self, text=None):
        """Returns whether the daemon took the file."""
        verdicts = r"^reloaded |^error: reload failed"
        before = len(self.log_lines(verdicts))
        self.path.write_text(config_text(self.config) if text is None else text)
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: len(self.log_lines(verdicts)) > before, "the reload")
        good = self.log_lines(verdicts)[-1].startswith("reloaded")
        if good:
            self._tags = None
        return good

    def device(self, name):
        """The device's entry in `config`."""
        return next(device for device in self.config["devices"] if device["name"] == name)

    @property
    def tags(self):
        if self._tags is None:
            rows = json.loads(mbgated("-c", self.path, "--map=json").stdout)
            self._tags = {row["tag"]: row for row in rows}
        return self._tags

    def words(self, address, count=1, unit=1):
        reply = self.client.read_holding_registers(address, count, slave=unit)
        if outcome(reply):
            raise ModbusError(reply.exception_code)
        return reply.registers

    def read(self, tag):
        row = self.tags[tag]
        words = self.words(row["address"], row["words"], row["unit"])
        data = struct.pack(f">{len(words)}H", *words)
        if row["type"] == "text":
            return data.rstrip(b"\0").decode()
        return struct.unpack(">" + FORMATS[row["type"]], data)[0]

    def read_outcome(self, tag):
        row = self.tags[tag]
        return outcome(
            self.client.read_holding_registers(row["address"], row["words"], slave=row["unit"]))

    def encode(self, tag, value):
        row = self.tags[tag]
        data = struct.pack(">" + FORMATS[row["type"]], value)
        return list(struct.unpack(f">{row['words']}H", data))

    def write(self, tag, value, client=None):
        """Returns 0, or the exception code."""
        row = self.tags[tag]
        return self.write_words(row["address"], self.encode(tag, value), row["unit"], client)

    def write_words(self, address, words, unit=1, client=None):
        return outcome((client or self.client).write_registers(address, words, slave=unit))

    def wait_for(self, tag, expected):
        """`expected` may be a pytest.approx."""
        def holds():
            try:
                return self.read(tag) == expected
            except ModbusError:
                return False
        wait_until(holds, f"{tag} to be {expected}")

    def state(self, device):
        return STATES[self.read(f"gateway.{device}_state")]

    def wait_for_state(self, device, state):
        wait_until(lambda: self.state(device) == state, f"{device} to be {state}")
