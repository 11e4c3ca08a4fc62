"""Runs mbgate-sim and talks to its control socket. See docs/simulator.md."""

import json
import os
import socket
import subprocess
import threading
from collections import namedtuple
from pathlib import Path

BUILD = Path(os.environ.get("MBGATE_BUILD", Path(__file__).resolve().parents[2] / "build"))
TIMEOUT = 30

Request = namedtuple("Request", "seq time function address count values answer")


class SimulatorError(Exception):
    """The simulator did not start, or refused a command."""


class Simulator:
    """A running simulator. `lines` are SPEC strings; None gives the five-device plant."""

    def __init__(self, directory, lines=None, frozen=True, listen=None):
        self.directory = Path(directory).resolve()
        self.directory.mkdir(parents=True, exist_ok=True)
        self.config_path = self.directory / "mbgate.conf"
        self.log_path = self.directory / "sim.log"
        self._lock = threading.Lock()
        command = [BUILD / "src/sim/mbgate-sim", "--dir", self.directory]
        command += [f"--line={spec}" for spec in lines or ()]
        command += ["--frozen"] if frozen else []
        command += ["--listen", listen] if listen else []
        environment = {"UBSAN_OPTIONS": "halt_on_error=1:print_stacktrace=1", **os.environ}
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, text=True, env=environment
            )
        with self.process.stdout as output:
            if "ready\n" not in output:
                self.process.wait(TIMEOUT)
                raise SimulatorError(self.log_path.read_text())
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(TIMEOUT)
        self._socket.connect(str(self.directory / "sim.sock"))
        self._answers = self._socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop()

    def stop(self):
        """Ends the simulator and fails unless it left cleanly. May be called again."""
        self._answers.close()
        self._socket.close()
        self.process.terminate()
        try:
            self.process.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        status = self.process.returncode
        assert status == 0, f"mbgate-sim ended with {status}:\n{self.log_path.read_text()}"

    def _call(self, command, **members):
        text = json.dumps({"command": command, **members}, default=list)  # bytes become lists
        with self._lock:
            self._socket.sendall(text.encode() + b"\n")
            line = self._answers.readline()
        if not line:
            raise SimulatorError(f"mbgate-sim has gone:\n{self.log_path.read_text()}")
        answer = json.loads(line)
        if not answer.pop("ok"):
            raise SimulatorError(answer["error"])
        return answer

    def endpoint(self, line):
        """The path of a pty line's symlink, or "127.0.0.1:PORT"."""
        return self._call("line_info", line=line)["endpoint"]

    def line_config(self, line):
        """The line's group for a gateway configuration."""
        return self._call("line_info", line=line)["config"]

    def get(self, device, space, address, count=1):
        return self._call("get", device=device, space=space, address=address, count=count)["values"]

    def set(self, device, space, address, *values):
        """Sets registers and pins them against the physics."""
        self._call("set", device=device, space=space, address=address, values=values)

    def control(self, device, name, value):
        self._call("control", device=device, name=name, value=value)

    def mark(self):
        """A value for `since` that leaves out every request so far."""
        return self._call("mark")["seq"]

    def requests(self, device, since=0):
        rows = self._call("requests", device=device, since=since)["requests"]
        return [Request(*row) for row in rows]

    def writes(self, device, since=0):
        rows = self._call("requests", device=device, since=since, writes_only=True)["requests"]
        return [(write.function, write.address, write.values) for write in map(Request._make, rows)]

    def stats(self, device):
        return self._call("stats", device=device)

    def line_stats(self, line):
        return self._call("line_stats", line=line)

    def violations(self):
        return self._call("violations")["violations"]

    def fault(self, device, kind, count=None, function=None, address=None, skip=0, **parameters):
        """Strikes `count` matching requests (None: until cleared) after `skip` matching ones."""
        selection = {"count": count, "function": function, "address": address, "skip": skip}
        self._call("fault", device=device, kind=kind, **selection, **parameters)

    def clear_faults(self, device):
        self._call("clear_faults", device=device)

    def line(self, line, action, **parameters):
        self._call(action, line=line, **parameters)
