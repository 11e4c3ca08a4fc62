"""The real gateway in front of simulated devices."""

from gateway import wait_until
from simulator import Simulator

LINES = {
    "heater": "heater,pty,rtu,19200,8N1,heater=shimaden-pac46@1",
    "chiller": "chiller,pty,ascii,19200,7E1,chiller=smc-hrl@1",
    "ssa": "ssa,tcp,mbap,230400,8N1,ssa=rk-ssa@0",
    "heatpump": "heatpump,pty,rtu,9600,8N1,heatpump=sinclair@1",
    "oven": "oven,pty,ascii,9600,7E1,oven=yamato-type-v@1",
}
OPTIONS = {"shimaden-pac46": {"rated_current": 100}, "rk-ssa": {"drain_voltage": 40}}
# Outlasts a stall of the machine. A test that waits for timeouts may set a shorter one.
TIMEOUT_MS = 2000


class Rig:
    """A simulator, and the configuration of a gateway for it: blocks from 1, views from 11."""

    def __init__(self, folder, specs, start_gateway):
        self.sim = Simulator(folder / "sim", specs)
        self.gateway = None
        self.rules_may_break = False
        self._start_gateway = start_gateway
        self.config = {"server": {}, "lines": [], "devices": []}
        for spec in specs:
            self._add_line(*spec.split(","))

    def _add_line(self, name, transport, framing, baud, format, *devices):
        line = {"name": name, "framing": framing}
        if transport == "pty":
            line.update(serial=self.sim.endpoint(name), baud=int(baud), format=format)
        else:
            line.update(tcp=self.sim.endpoint(name))
        self.config["lines"].append(line)
        for device in devices:
            device_name, driver, address = device.replace("@", "=").split("=")
            block = len(self.config["devices"]) + 1
            self.config["devices"].append({
                "name": device_name, "driver": driver, "line": name, "address": int(address),
                "block": block, "unit": 10 + block, "poll_ms": 100,
                "options": dict(OPTIONS.get(driver, {})),
            })

    def device(self, name):
        return next(device for device in self.config["devices"] if device["name"] == name)

    def start(self, wait=True, **keywords):
        """Starts the gateway and, unless told not to, waits until every device answers."""
        self.gateway = self._start_gateway(self.config, **keywords)
        if wait:
            count = len(self.config["devices"])
            wait_until(lambda: self.gateway.words(3) == [count], "all devices to answer")
        return self.gateway

    def wait_for_requests(self, device, count):
        """Lets that many more requests reach the device: time enough for anything unasked."""
        target = self.sim.stats(device)["requests"] + count
        wait_until(lambda: self.sim.stats(device)["requests"] >= target, f"requests to {device}")

    def finish(self):
        try:
            assert self.rules_may_break or self.sim.violations() == []
        finally:
            self.sim.stop()
