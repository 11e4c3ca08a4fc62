"""FUXA, Node-RED and collectd, each set up as docs/scada-import.md says, and on loopback."""

import json
import math
import os
import re
import subprocess
import time
import urllib.parse
import urllib.request
from pathlib import Path

from gateway import PATIENCE, ROOT, free_port, wait_until

PEERS = Path(os.environ["SCADA_PEERS"])
MODULES = PEERS / "node_modules"
[DECODE] = re.findall(r"```js\n(.*?)```", (ROOT / "docs/scada-import.md").read_text(), re.S)


class Program:
    """value(tag) gives what the program has for a tag now, or None if it has no value."""

    def __init__(self, folder, cleanup):
        self.folder, self._cleanup = folder / type(self).__name__, cleanup
        self.folder.mkdir()
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"

    def run(self, *command):
        with (self.folder / "output").open("w") as output:
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=output, stderr=output)
        self._cleanup.callback(lambda: print(self.log()[-2000:]))
        self._cleanup.callback(self.process.wait)
        self._cleanup.callback(self.process.kill)

    def log(self):
        return (self.folder / "output").read_text(errors="replace")

    def call(self, path, body=None):
        request = urllib.request.Request(self.url + path, body and json.dumps(body).encode(),
                                         {"Content-Type": "application/json"})
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=PATIENCE) as response:
            return json.loads(response.read() or "null")

    def wait_for_route(self, path):
        def answers():
            assert self.process.poll() is None
            try:
                self.call(path)
            except OSError:
                return False
            return True
        wait_until(answers, "the program to start", 3 * PATIENCE)

    def local_addresses(self):
        """Of all its TCP and UDP sockets."""
        lines = subprocess.check_output(["ss", "-Htuanp"], text=True).splitlines()
        return {line.split()[4].rsplit(":", 1)[0] for line in lines
                if f"pid={self.process.pid}," in line}


class Fuxa(Program):
    def start(self):
        home = MODULES / "@frangoteam/fuxa"
        (self.folder / "_appdata").mkdir()
        (self.folder / "_appdata/settings.js").write_text(f"""module.exports = {{
            ...require("{home}/settings.default.js"), uiHost: "127.0.0.1", apiRateLimitMax: 1e6,
            logApiLevel: "none",
            hideEditorOnboarding: true, editorSectionMessages: {{ hideDevicePluginsNotice: true }},
        }};""")
        self.run("node", home / "main.js", "--port", str(self.port), "--userDir", self.folder)
        self.wait_for_route("api/project")
        return self

    def import_connections(self, browser, text):
        """Hands the file to the editor's own Import Connections."""
        path = self.folder / "fuxa.json"
        path.write_text(text)
        browser.get(self.url + "device")
        [field, *_] = wait_until(
            lambda: browser.find_elements("css selector", "app-device input[type=file]"))
        wait_until(lambda: "FUXA" in " ".join(browser.texts("app-device-map")), "the project")
        field.send_keys(str(path))
        wait_until(lambda: self.value("gateway.check_value"), "FUXA's first value")

    def values(self, tags):
        found = {}
        for first in range(0, len(tags), 100):
            ids = urllib.parse.quote(json.dumps(tags[first:first + 100]))
            found |= {each["id"]: each.get("value")
                      for each in self.call(f"api/getTagValue?ids={ids}")}
        return found

    def value(self, tag):
        return self.values([tag])[tag]

    def write(self, tag, value):
        self.call("api/setTagValue", {"tags": [{"id": tag, "value": value}]})

    def add_view(self, panels):
        """A start screen with a panel for each device. `panels` is {title: [tag's row, ...]}."""
        shapes, items = [], {}
        for index, (title, rows) in enumerate(panels.items()):
            x, y = 20 + 330 * (index % 3), 20 + 190 * (index // 3)
            shapes.append(f'<rect x="{x}" y="{y}" width="310" height="170" rx="6" fill="#fff" '
                          f'stroke="#ccc"/><text x="{x + 16}" y="{y + 32}" font-size="19" '
                          f'font-weight="bold">{title}</text>')
            for line, row in enumerate(rows):
                name, at = "VAL_" + row["tag"].replace(".", "-"), y + 64 + 28 * line
                shapes.append(
                    f'<text x="{x + 16}" y="{at}">{row["tag"].split(".")[1]}</text><g id="{name}" '
                    f'type="svg-ext-value"><text x="{x + 294}" y="{at}" text-anchor="end" '
                    'font-weight="bold">##</text></g>')
                unit = {"type": 1, "text": row["units"].replace("degC", "°C"),
                        "fractionDigits": 1 if row["units"] else 0}
                items[name] = {"id": name, "type": "svg-ext-value", "property": {
                    "variableId": row["tag"], "events": [], "ranges": [unit]}}
        self.call("api/projectData", {"cmd": "set-view", "data": {
            "id": "v_plant", "name": "Plant", "type": "svg", "items": items, "variables": {},
            "profile": {"width": 1010, "height": 450, "bkcolor": "#eceff1ff"},
            "svgcontent": '<svg width="1010" height="450" xmlns="http://www.w3.org/2000/svg"><g '
                          f'font-family="sans-serif" font-size="15">{"".join(shapes)}</g></svg>'}})


class NodeRed(Program):
    """A Modbus-Read node for each tag, and HTTP routes to see its output and to write."""

    def start(self, gateway, tags):
        def node(name, kind, *wires, **members):
            return {"id": name, "z": "flow", "type": kind, "x": 0, "y": 0,
                    "wires": [wires], **members}

        def keep(name, key, value):
            return node(name, "function", outputs=0, func=f"""
                const values = flow.get("values") || {{}};
                flow.set("values", {{ ...values, "{key}": {value} }});""")

        self.gateway = gateway
        modbus = {"server": "client", "emptyMsgOnFail": True, "showErrors": True}
        flow = [
            {"id": "flow", "type": "tab"},
            {"id": "client", "type": "modbus-client", "clienttype": "tcp", "tcpHost": "127.0.0.1",
             "tcpPort": gateway.port, "tcpType": "DEFAULT", "unit_id": 1, "commandDelay": 1,
             "clientTimeout": 5000, "reconnectOnTimeout": True, "reconnectTimeout": 2000,
             "bufferCommands": True, "parallelUnitIdsAllowed": True},
            node("get", "http in", "recall", url="/values", method="get"),
            node("recall", "function", "respond", outputs=1,
                 func='msg.payload = flow.get("values") || {}; return msg;'),
            node("post", "http in", "write", "respond", url="/write", method="post"),
            node("write", "modbus-flex-write", "outcome", **modbus),
            keep("outcome", "writes", "[...values.writes || [], msg.error?.message]"),
            node("respond", "http response"),
        ]
        for index, tag in enumerate(tags):
            flow += [
                node(f"read{index}", "modbus-read", f"decode{index}", unitid="1", rate="1",
                     rateUnit="s", dataType="HoldingRegister", quantity="2",
                     adr=str(gateway.tags[tag]["address"]), **modbus),
                node(f"decode{index}", "function", f"keep{index}", f"timeout{index}", outputs=1,
                     func=DECODE),
                node(f"timeout{index}", "trigger", f"keep{index}", op1type="nul", op2type="json",
                     op2="null", duration="3", units="s", extend=True, outputs=1),
                keep(f"keep{index}", tag, "msg.payload"),
            ]
        (self.folder / "flows.json").write_text(json.dumps(flow))
        (self.folder / "settings.js").write_text("module.exports = " + json.dumps({
            "uiHost": "127.0.0.1", "uiPort": self.port, "flowFile": "flows.json",
            "httpAdminRoot": False, "credentialSecret": False, "telemetry": {"enabled": False}}))
        self.run("node", MODULES / "node-red/red.js", "--userDir", self.folder)
        self.wait_for_route("values")
        return self

    def value(self, tag):
        return self.call("values").get(tag)

    def write(self, tag, value):
        """Returns the error's text, or None."""
        words = self.gateway.encode(tag, value)
        earlier = len(self.value("writes") or [])
        self.call("write", {"fc": 16, "unitid": 1, "value": words, "quantity": len(words),
                            "address": self.gateway.tags[tag]["address"]})
        return wait_until(lambda: (self.value("writes") or [])[earlier:], "the write to end")[0]


class Collectd(Program):
    # As its graphs have it: a value is missing once two intervals pass without one.
    TIMEOUT = 2

    def start(self, gateway, tags):
        data = "".join(f"""
            <Data "{tag}">
              RegisterBase {gateway.tags[tag]["address"]}
              RegisterType Float
              Type gauge
              Instance "{tag}"
            </Data>""" for tag in tags)
        collect = "\n".join(f'Collect "{tag}"' for tag in tags)
        (self.folder / "collectd.conf").write_text(f"""
            Hostname "localhost"
            FQDNLookup false
            BaseDir "{self.folder}"
            PluginDir "{PEERS}/usr/lib/collectd"
            TypesDB "{PEERS}/usr/share/collectd/types.db"
            Interval 1
            MaxReadInterval 10
            LoadPlugin csv
            LoadPlugin modbus
            <Plugin csv>
              DataDir "{self.folder}"
            </Plugin>
            <Plugin modbus>{data}
              <Host "mbgate">
                Address "127.0.0.1"
                Port "{gateway.port}"
                <Slave 1>
                  Instance "plant"
                  {collect}
                </Slave>
              </Host>
            </Plugin>
""")
        self.run(PEERS / "usr/sbin/collectd", "-f", "-C", self.folder / "collectd.conf")
        return self

    def value(self, tag):
        files = sorted(self.folder.glob(f"mbgate/modbus-plant/gauge-{tag}-*"))
        lines = files[-1].read_text().split("\n")[1:-1] if files else []
        when, value = map(float, lines[-1].split(",")) if lines else (0, math.nan)
        return None if math.isnan(value) or time.time() - when > self.TIMEOUT else value
