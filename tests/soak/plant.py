"""The plant of the soak: every feature in one configuration, and the truth about its devices."""

import json
import os
import struct
import time
from collections import namedtuple

import pki
from admin import Admin
from gateway import FORMATS, Gateway, free_port
from mqtt_peers import Link
from mqtt_site import Site
from raw_client import RawClient
from rig import Rig
from rtu_client import RtuClient

# AddressSanitizer holds freed memory back; by default so much that it would hide any trend.
ENVIRONMENT = {"ASAN_OPTIONS": "quarantine_size_mb=1:malloc_context_size=0"}
LINES = [
    "rs485,pty,rtu,19200,8N1,heater=shimaden-pac46@1,heatpump=sinclair@2,pump=sinclair@3,"
    "near=sinclair@4",
    "ascii,pty,ascii,19200,7E1,chiller=smc-hrl@1,oven=yamato-type-v@2",
    "ssa,tcp,mbap,230400,8N1,ssa=rk-ssa@0",
    "yard,tcp,rtu,19200,8N1,dryer=shimaden-pac46@1,far=sinclair@2",
]
ROUTES = {"near": 40, "far": 41}
PUMP_POINTS = "name,address,table,type,access\nflow,118,holding,u16,r\nspeed,13,holding,u16,rw\n"
MAP_UNIT, MAP_SWITCHES, MAP_STALE = 2, 20, 0xFFFF
SCADA, FAILSAFE_S = "127.0.0.2", 6
ACTIONS = {"ssa": ("ssa.power_off", 1), "heater": ("heater.stop_output", 1),
           "dryer": ("dryer.stop_output", 1)}

# A gauge counts round and round in a band of its own, so a value tells where and when it was read.
Gauge = namedtuple("Gauge", "tag space address scale lowest")
BAND = 100
GAUGES = {
    "heatpump": Gauge("heatpump.outdoor_temperature", "holding", 118, 1, 1),
    "chiller": Gauge("chiller.ch1_temperature", "input", 48, 0.1, 200),
    "oven": Gauge("oven.temperature", "input", 100, 0.1, 400),
    "ssa": Gauge("ssa.forward_power", "holding", 17, 1, 600),
    "heater": Gauge("heater.output_voltage", "holding", 256, 0.1, 2000),
    "dryer": Gauge("dryer.output_voltage", "holding", 256, 0.1, 2200),
    "pump": Gauge("pump.flow", "holding", 118, 1, 3000),
    "near": Gauge(None, "holding", 118, 1, 4000),
    "far": Gauge(None, "holding", 118, 1, 5000),
}

# `stop` and `start` are the tag's values; `off` is what a stop puts into the device's register.
Switch = namedtuple("Switch", "tag stop start address off")
SWITCHES = {
    "heatpump": Switch("heatpump.power", 0, 1, 42, 0x55),
    "chiller": Switch("chiller.run", 0, 1, 0x42, 0),
    "oven": Switch("oven.run", 0, 1, 6001, 0),
    "ssa": Switch("ssa.dc_enable", 0, 1, 1, 0),
    "heater": Switch("heater.stop_output", 1, 0, 784, 1),
    "dryer": Switch("dryer.stop_output", 1, 0, 784, 1),
    "pump": Switch("pump.speed", 40, 60, 13, 40),
}


class Plant:
    def __init__(self, folder, cleanup):
        self.folder, self.cleanup = folder, cleanup
        self.rig = Rig(folder, LINES, self._start_gateway)
        self.rig.rules_may_break = True  # late and truncated replies confuse the simulator's count
        cleanup.callback(self.rig.finish)
        self.sim, self.config = self.rig.sim, self.rig.config
        self.line_of = {device["name"]: device["line"] for device in self.config["devices"]}
        self.history = {name: [] for name in GAUGES}
        self.turn_gauges()
        self.sim.control("chiller", "remote", 1)
        self.sim.set("oven", "holding", 6000, 0)
        self._configure_lines()
        self._configure_clients()
        self._configure_publisher()
        self.gateway = self.rig.start(wait=False)
        self.tags = self.gateway.tags
        self.publisher = self.mqtt.publish(wait=False, env=os.environ | ENVIRONMENT)

    def _start_gateway(self, config):
        gateway = self.mqtt.gateway = Gateway(self.folder, config, environment=ENVIRONMENT)
        self.cleanup.callback(gateway.stop)
        return gateway

    def _configure_lines(self):
        self.yard = f"127.0.0.1:{free_port()}"
        self.config["lines"][-1] = {"name": "yard", "accept": self.yard, "from": ["127.0.0.1"]}
        self.config["routes"] = []
        for name, unit in ROUTES.items():
            slave = self.rig.device(name)
            self.config["devices"].remove(slave)
            self.config["routes"].append({"unit": unit, "address": slave["address"],
                                          "line": slave["line"], "timeout_ms": 400})
        (self.folder / "pump.csv").write_text(PUMP_POINTS)
        self.rig.device("pump").update(driver="generic",
                                       options={"points": "pump.csv", "write_functions": [16]},
                                       stops={"speed": SWITCHES["pump"].stop})
        for device in self.config["devices"]:
            device.update(timeout_ms=400, retries=1, poll_ms=500, settle_ms=3000)

    def _configure_clients(self):
        self.admin = Admin(self.config, self.folder)
        self.tls = pki.Site(self.config, self.folder)
        self.rtu_port = free_port()
        self.config["server"]["rtu_listen"] = f"127.0.0.1:{self.rtu_port}"
        (self.folder / "map.csv").write_text("address,tag,type,scale,stale\n" + "".join(
            f"{row},{GAUGES[name].tag},u16,{GAUGES[name].scale},{MAP_STALE}\n"
            f"{MAP_SWITCHES + row},{switch.tag},u16,1,{MAP_STALE}\n"
            for row, (name, switch) in enumerate(SWITCHES.items())))
        self.config["maps"] = [{"unit": MAP_UNIT, "file": "map.csv"}]
        self.config["failsafe"] = {
            "timeout_ms": 1000 * FAILSAFE_S, "clients": [SCADA], "feed": "heartbeat",
            "actions": [{"tag": tag, "value": value} for tag, value in ACTIONS.values()]}

    def _configure_publisher(self):
        self.mqtt = Site(self.folder, self.cleanup, None, "persistence true")
        self.mqtt.admin = self.admin
        self.link = self.mqtt.own(Link(self.mqtt.broker))
        self.config["mqtt"] = self.mqtt.keys | {
            "broker": self.link.address, "keepalive_s": 5,
            "tags": [each.tag for name in SWITCHES for each in (GAUGES[name], SWITCHES[name])]}

    def connect(self, port, source=None):
        if port == "tls":
            return self.tls.connect(self.tls.operator, source)
        return RtuClient(self.rtu_port, source) if port == "rtu" else RawClient(
            self.gateway.port, source)

    def device(self, name):
        return json.loads(self.admin.fetch(f"/api/v1/devices/{name}").text)

    def encode(self, tag, value):
        data = struct.pack(">" + FORMATS[self.tags[tag]["type"]], value)
        return struct.unpack(f">{len(data) // 2}H", data)

    def turn_gauges(self):
        """Notes each value with the time before it was set, and the time after it was replaced."""
        for name, gauge in GAUGES.items():
            history = self.history[name]
            raw = gauge.lowest + len(history) % BAND
            history.append([raw, time.monotonic(), float("inf")])
            self.sim.set(name, gauge.space, gauge.address, raw)
            if len(history) > 1:
                history[-2][2] = time.monotonic()

    def showed(self, name, raw, earliest, latest):
        """Whether the gauge held the value at some time between these."""
        return any(value == raw and begin <= latest and end >= earliest
                   for value, begin, end in reversed(self.history[name]))

    def is_off(self, name):
        if name == "chiller":
            return not self.sim.get(name, "input", 60)[0] & 1
        return self.sim.get(name, "holding", SWITCHES[name].address) == [SWITCHES[name].off]
