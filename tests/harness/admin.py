"""The gateway as an operator reaches it: mbgatectl and HTTP."""

import http.client
import json
import socket
import struct
import subprocess
from collections import namedtuple

from gateway import PATIENCE, free_port, wait_until
from simulator import BUILD

MBGATECTL = BUILD / "src/ctl/mbgatectl"
Response = namedtuple("Response", "status headers text")

MARKUP = '<img src=x onerror="document.title=1">'
ESCAPE = "\x1b]0;owned\x07\x9b2J\u202e"
HOSTILE_POINTS = "name,address,table,type,length,units,access,description\n" + "\n".join([
    'big,45,holding,u64,,"=1+1",r,"=cmd|\' /C calc\'!A0"',
    'small,49,holding,i64,,"a""b\\",r,@SUM(A1)',
    "fine,53,holding,f64,,,r,",
    f'größe,57,holding,i32,,µm,r,"{MARKUP.replace(chr(34), 2 * chr(34))}"',
    f'"-x{ESCAPE}<b>",59,holding,u16,,<i>,r,"+1;=2{ESCAPE}"',
    "label,60,holding,text,8,,r,A string from the device",
]) + "\n"
HOSTILE_TEXT = b'=<b>"\\\x1b[2J\n\xff</b>'


def mbgatectl(*arguments):
    return subprocess.run([MBGATECTL, *arguments], capture_output=True, encoding="utf-8",
                          timeout=PATIENCE)


class Admin:
    """Adds the control socket and the web server to a configuration that has yet to start."""

    def __init__(self, config, folder):
        self.socket = folder / "control"
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        config["control"] = {"socket": str(self.socket)}
        config["http"] = {"listen": f"127.0.0.1:{self.port}"}

    def run(self, *arguments):
        return mbgatectl("-s", self.socket, *arguments)

    def json(self, *arguments):
        return json.loads(self.run(*arguments, "--json").stdout)

    def point(self, tag):
        return self.json("get", tag)[0]

    def spawn(self, cleanup, *arguments):
        process = cleanup.enter_context(subprocess.Popen(
            [MBGATECTL, "-s", self.socket, *arguments], stdout=subprocess.PIPE,
            stderr=subprocess.PIPE, encoding="utf-8"))
        cleanup.callback(process.kill)
        return process

    def call(self, request=b""):
        """A bare connection to the control socket."""
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(PATIENCE)
        connection.connect(str(self.socket))
        connection.sendall(request)
        return connection

    def browser(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)

    def fetch(self, path, method="GET", browser=None):
        connection = browser or self.browser()
        connection.request(method, path)
        reply = connection.getresponse()
        response = Response(reply.status, reply.headers, reply.read().decode())
        if not browser:
            connection.close()
        return response

    def visit(self, request=b""):
        """A bare connection to the web server, whose small buffer fills soon."""
        connection = socket.socket()
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.settimeout(PATIENCE)
        connection.connect(("127.0.0.1", self.port))
        connection.sendall(request)
        return connection


def start(rig, **keywords):
    """Starts a rig's gateway. Gives (admin, gateway, sim)."""
    admin = Admin(rig.config, rig.sim.directory)
    return admin, rig.start(**keywords), rig.sim


def start_hostile(make_rig):
    """A generic device `odd`, with nasty texts and with numbers that a double cannot hold."""
    rig = make_rig("bus,tcp,mbap,0,8N1,odd=sinclair@1")
    points = rig.sim.directory / "odd.csv"
    points.write_text(HOSTILE_POINTS, encoding="utf-8")
    rig.device("odd").update(driver="generic", options={"points": str(points), "max_read": 40})
    data = struct.pack(">QqdiH16s", 2**64 - 1, -2**63 + 1, 0.1 + 0.2, -70000, 7, HOSTILE_TEXT)
    rig.sim.set("odd", "holding", 45, *struct.unpack(f">{len(data) // 2}H", data))
    return start(rig)


def start_large(start_gateway, folder):
    """250 disabled devices, which have over 40,000 points and open no port."""
    config = {
        "lines": [{"name": "idle", "tcp": f"127.0.0.1:{free_port()}"}],
        "devices": [{"name": f"d{n}", "driver": "rk-ssa", "line": "idle", "address": n,
                     "block": n % 64 + 1, "table": n // 64 + 1, "enabled": False}
                    for n in range(250)],
    }
    return Admin(config, folder), start_gateway(config)


def read_to_end(connection):
    """All that comes until the peer closes or resets the connection."""
    data = bytearray()
    with connection:
        try:
            while part := connection.recv(1 << 16):
                data += part
        except ConnectionResetError:
            pass
    return bytes(data)


def silence(admin, sim, device):
    sim.fault(device, "silent")
    wait_until(lambda: json.loads(admin.fetch(f"/api/v1/devices/{device}").text)["state"]
               == "offline", f"{device} to go offline")
