"""Runs the real mbgate-mqtt between a gateway and a broker."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

from admin import Admin
from gateway import PATIENCE, wait_until
from mqtt_peers import Broker, Counter, Subscriber
from simulator import BUILD

MBGATE_MQTT = BUILD / "src/mqtt/mbgate-mqtt"
STATUS = "mbgate/n/status"


class Publisher:
    def __init__(self, path, prefix=(), **popen):
        self.log_path = Path(tempfile.mkdtemp(dir=path.parent)) / "log"
        self.killed = False
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen([*prefix, MBGATE_MQTT, "-c", path], stderr=log, **popen)

    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_for_log(self, pattern):
        wait_until(lambda: re.search(pattern, self.log()), f"{pattern!r} in the publisher's log")

    def kill(self):
        self.killed = True
        self.process.kill()
        self.process.wait(PATIENCE)

    def stop(self):
        """Fails unless it leaves cleanly, which covers the sanitizers' reports."""
        self.process.terminate()
        try:
            status = self.process.wait(PATIENCE)
        finally:
            self.process.kill()
        assert self.killed or status == 0, f"mbgate-mqtt ended with {status}:\n{self.log()}"


class Site:
    """A broker with a subscriber, and the `mqtt` group of a gateway that has yet to start."""

    def __init__(self, folder, cleanup, start_gateway, broker_settings=""):
        self.folder, self.cleanup, self.start_gateway = folder, cleanup, start_gateway
        self.broker = Broker(folder, broker_settings)
        cleanup.callback(self.broker.kill)
        self.subscriber = self.own(Subscriber(self.broker, name="observer"))
        self.keys = {"broker": self.broker.address, "node": "n", "spool": str(folder / "spool")}

    def own(self, peer):
        self.cleanup.callback(peer.close)
        return peer

    def start(self, config, **keys):
        """Starts the gateway alone."""
        self.keys.update(keys)
        self.admin = Admin(config, self.folder)
        config["mqtt"] = self.keys
        self.gateway = self.start_gateway(config)
        count = len(config["devices"])
        wait_until(lambda: self.gateway.words(3) == [count], "all devices to answer")

    def start_counting(self, width=1, poll_ms=50, **keys):
        config = {}
        self.counter = self.own(Counter(self.folder, width))
        self.counter.add_to(config, "meter", poll_ms)
        self.start(config, **keys)

    def publish(self, wait=True, **keywords):
        """Starts a publisher and, unless told not to, waits until it is online."""
        publisher = self.publisher = Publisher(self.gateway.path, **keywords)
        self.cleanup.callback(lambda: print(publisher.log()))
        self.cleanup.callback(publisher.stop)
        if wait:
            self.wait_for(state="online")
        return publisher

    def report(self):
        return json.loads(self.admin.fetch("/api/v1/devices").text)["mqtt"]

    def wait_for(self, **expected):
        wait_until(lambda: expected.items() <= self.report().items(), f"a report with {expected}")

    def wait_for_status(self, status):
        wait_until(lambda: self.subscriber.payloads(STATUS)[-1:] == [status.encode()], status)

    def points(self, tag, suffix=""):
        """All that has come on a tag's JSON topic."""
        topic = "mbgate/n/" + tag.replace(".", "/") + suffix
        return [json.loads(payload) for payload in self.subscriber.payloads(topic) if payload]

    def values(self, tag, suffix=""):
        return [point["value"] for point in self.points(tag, suffix) if point["quality"] == "good"]

    def wait_for_point(self, tag, **expected):
        wait_until(lambda: (points := self.points(tag)) and expected.items() <= points[-1].items(),
                   f"{tag} with {expected}")
        return self.points(tag)[-1]

    def wait_for_counts(self, first, last):
        """Until each has come, live or as history."""
        wait_until(lambda: {*range(first, last + 1)} <= {
            *self.values("meter.c0"), *self.values("meter.c0", "/history")}, "every count")
