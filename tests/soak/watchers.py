"""What goes on all through the soak: the gauges, the SCADA's heartbeat, and each kind of reader."""

import re
import struct
import subprocess
import threading
import time
from collections import Counter
from datetime import datetime

from gateway import FORMATS, wait_until
from plant import FAILSAFE_S, GAUGES, MAP_STALE, MAP_UNIT, ROUTES, SCADA, SWITCHES
from raw_client import read_pdu, write_pdu

# A value is stale after 10 s. The rest is for the time between the device's reply and its arrival.
OLDEST_S = 12
BUSY, NO_PATH, NO_ANSWER = 6, 10, 11
HEARTBEAT = 901


class Threads:
    """Each repeats a step until stop(). check() raises what any of them has raised."""

    def __init__(self):
        self.ending, self.threads, self.errors = threading.Event(), [], []

    def repeat(self, pause, step, *arguments):
        def run():
            try:
                while not self.ending.wait(pause):
                    step(*arguments)
            except Exception as error:
                self.errors.append(error)
        self.threads.append(threading.Thread(target=run))
        self.threads[-1].start()

    def check(self):
        if self.errors:
            raise self.errors.pop(0)

    def stop(self):
        self.ending.set()
        for thread in self.threads:
            thread.join()
        self.check()


class DeviceServer:
    """socat, as a serial device server that connects to the gateway whenever it is not."""

    def __init__(self, plant):
        self.ends = [f"tcp:{end},nodelay" for end in (plant.sim.endpoint("yard"), plant.yard)]
        self.process = None
        self.keep_connected()

    def keep_connected(self):
        if not self.process or self.process.poll() is not None:
            self.process = subprocess.Popen(["socat", *self.ends], stderr=subprocess.DEVNULL)

    def kill(self):
        self.process.kill()


class Scada:
    """Writes the heartbeat. While `frozen`, it goes on writing the same one."""

    def __init__(self, plant):
        self.client = plant.cleanup.enter_context(plant.connect("tls", SCADA))
        self.frozen, self.count, self.fed_at = False, 0, None
        self.lapses = 0  # a busy machine makes some too

    def beat(self):
        feeds, sent = not self.frozen, time.monotonic()
        self.count += feeds
        assert self.client.ask(write_pdu(HEARTBEAT, self.count % 65536))[0] == 16
        if feeds:
            self.lapses += bool(self.fed_at) and time.monotonic() - self.fed_at >= FAILSAFE_S
            self.fed_at = sent


class Readers:
    """Holds each value that is served as good against what its gauge really showed."""

    def __init__(self, plant):
        self.plant = plant
        self.served = Counter()
        self.good_at, self.refused_at = {}, {}  # by (way, device): when it was last asked for

    def start(self, threads):
        for port in "plain", "tls", "rtu":
            for read in self.read_table, self.read_map, self.read_views, self.read_routes:
                client = self.plant.cleanup.enter_context(self.plant.connect(port))
                threads.repeat(1, read, port, client)
        threads.repeat(1, self.read_page)

    def note(self, way, name, raw, asked, oldest=OLDEST_S):
        if raw is None:
            self.refused_at[way, name] = asked
            return
        assert self.plant.showed(name, raw, asked - oldest, time.monotonic()), (
            f"{way} served {raw} for {name} at {asked:.3f}: {self.plant.history[name][-20:]}")
        self.good_at[way, name] = asked
        self.served[way.split()[0]] += 1

    def read(self, client, unit, address, kind="H", function=3):
        """Gives None if the gateway says that it has no value."""
        reply = client.ask(read_pdu(address, struct.calcsize(kind) // 2, function), unit)
        if reply[0] == function:
            return struct.unpack(">" + kind, reply[2:])[0]
        assert reply[1] in (BUSY, NO_PATH, NO_ANSWER), f"unit {unit}, {address}: {reply.hex()}"
        return None

    def note_value(self, way, name, value, asked):
        self.note(way, name, None if value is None else round(value / GAUGES[name].scale), asked)

    def read_table(self, port, client):
        for name in SWITCHES:
            row, asked = self.plant.tags[GAUGES[name].tag], time.monotonic()
            value = self.read(client, row["unit"], row["address"], FORMATS[row["type"]])
            self.note_value(f"table by {port}", name, value, asked)

    def read_map(self, port, client):
        asked = time.monotonic()
        reply = client.ask(read_pdu(0, len(SWITCHES)), MAP_UNIT)
        for name, raw in zip(SWITCHES, struct.unpack(f">{len(SWITCHES)}H", reply[2:])):
            self.note(f"map by {port}", name, None if raw == MAP_STALE else raw, asked)

    def read_views(self, port, client):
        for name in SWITCHES:
            gauge, asked = GAUGES[name], time.monotonic()
            raw = self.read(client, self.plant.rig.device(name)["unit"], gauge.address,
                            function=4 if gauge.space == "input" else 3)
            self.note(f"view by {port}", name, raw, asked)

    def read_routes(self, port, client):
        for name, unit in ROUTES.items():
            asked = time.monotonic()
            raw = self.read(client, unit, GAUGES[name].address)
            self.note(f"route by {port}", name, raw, asked, oldest=0)

    def read_page(self):
        asked = time.monotonic()
        metrics = self.plant.admin.fetch("/metrics").text
        for name in SWITCHES:
            point = GAUGES[name].tag.partition(".")[2]
            sample = re.search(rf'_value{{device="{name}",point="{point}".* (\S+)', metrics)
            self.note_value("metrics", name, sample and float(sample[1]), asked)
        name = list(SWITCHES)[self.served["accounts"] % len(SWITCHES)]
        points = self.plant.device(name)["points"]
        value = next(point["value"] for point in points if point["tag"] == GAUGES[name].tag)
        self.note_value("page", name, value, asked)
        check_accounts(self.plant.mqtt.report())
        self.served["accounts"] += 1

    def ways(self, name):
        ports = [f"{way} by {port}" for port in ("plain", "tls", "rtu")
                 for way in (["route"] if name in ROUTES else ["table", "map", "view"])]
        return ports if name in ROUTES else [*ports, "metrics"]

    def lacking(self, times, names, since):
        return [(way, name) for name in names for way in self.ways(name)
                if times.get((way, name), 0) < since]


def check_accounts(report):
    if report["state"] != "absent":
        assert report["taken"] == sum(
            report[count] for count in ("delivered", "pending", "held", "lost")), report
        assert report["lost"] == 0, report


def heard_changes(plant, tag):
    """The subscriber's messages, live and history, in order of time and without the repeats."""
    changes = []
    for point in sorted(plant.mqtt.points(tag) + plant.mqtt.points(tag, "/history"),
                        key=lambda point: point["time"]):
        if not changes or any(point[key] != changes[-1][key] for key in ("value", "quality")):
            changes.append(point)
    return changes


def check_subscriber(plant):
    """For a plant that has come to rest. Gives the publisher's report."""
    def balanced():
        report = plant.mqtt.report()
        check_accounts(report)
        heard = sum(len(heard_changes(plant, tag)) for tag in plant.config["mqtt"]["tags"])
        last[:] = report, heard
        return report["state"] == "online" and report["taken"] == report["delivered"] <= heard

    last = []
    try:
        wait_until(balanced, "the subscriber to hear what was delivered")
    finally:
        (plant.folder / "heard").write_text("".join(
            f"{each.topic} {each.payload.decode()}\n" for each in plant.mqtt.subscriber.messages))
        print("The publisher says {}. The subscriber heard {} changes.".format(*last))
    epoch = time.time() - time.monotonic()
    for name in SWITCHES:
        for point in heard_changes(plant, GAUGES[name].tag):
            read = datetime.fromisoformat(point["time"]).timestamp() - epoch
            assert point["quality"] != "good" or plant.showed(
                name, round(point["value"] / GAUGES[name].scale), read - OLDEST_S, read + 1), point
