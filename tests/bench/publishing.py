"""mbgate-mqtt: delay, rate, a fleet through a broker's restart, and the cost to the gateway."""

import json
import os
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

from rig import LINES
from gateway import Gateway
from measure import CORES, SERVER_CORE, cpu_seconds, load, plant, print_table, verdict
from mqtt_peers import Codec, Subscriber
from mqtt_site import Publisher, Site
from process import status_number
from serving import ROUNDS, read_during, run_ahead_of_others

FORMATS = {"JSON": {}, "JSON, qos 0": {"qos": 0},
           "Sparkplug": {"format": "sparkplug", "group": "g"}}
DELAY_SECONDS, RATE_SECONDS, RESEND_SECONDS = 6, 8, 30
WIDTH = 105
FLEET = 20


def beside_the_gateway():
    os.sched_setaffinity(0, SERVER_CORE)


@contextmanager
def new_site(broker_settings=""):
    with tempfile.TemporaryDirectory(prefix="mbgate-") as folder, ExitStack() as stack:
        def start_gateway(config):
            gateway = Gateway(tempfile.mkdtemp(dir=folder), config, preexec_fn=beside_the_gateway)
            stack.callback(gateway.stop)
            return gateway
        site = Site(Path(folder), stack, start_gateway, broker_settings)
        site.subscriber.client.unsubscribe("#")  # Python would be the slowest part
        yield site


def start_publisher(site, gateway):
    publisher = Publisher(gateway.path, preexec_fn=beside_the_gateway)
    site.cleanup.callback(publisher.stop)
    publisher.wait_for_log("connected to")
    return publisher


def arrivals(site, path):
    """The time, point and value of each live change that mosquitto_sub has noted."""
    codec = site.own(Codec())
    for line in path.open():
        stamp, topic, payload = line.split()
        if "/DDATA/" in topic:
            for metric in codec.decode(bytes.fromhex(payload))["metrics"]:
                if not metric.get("isHistorical"):
                    yield float(stamp), metric["name"], metric["value"]
        elif topic.startswith("mbgate/n/meter/") and not topic.endswith("/history"):
            point = json.loads(bytes.fromhex(payload))
            yield float(stamp), topic.rpartition("/")[2], point["value"]


def stream(keys, width, poll_ms, seconds, broker_settings=""):
    """Counts in `width` registers for that long, after three seconds to settle."""
    with new_site(broker_settings) as site:
        if "primary_host" in keys:
            site.subscriber.publish("spBv1.0/STATE/scada", '{"online":true,"timestamp":1}', True)
        site.start_counting(width, poll_ms, tags=["meter"], **keys)
        publisher = start_publisher(site, site.gateway).process.pid
        pids = site.gateway.process.pid, publisher
        if "primary_host" in keys:
            time.sleep(RESEND_SECONDS)  # until as much is let go as is taken in
        with (site.folder / "heard").open("w") as heard:
            reader = subprocess.Popen(["mosquitto_sub", "-L", f"mqtt://{site.broker.address}/#",
                                       "-F", "%U %t %x"], stdout=heard)
        site.cleanup.callback(reader.kill)
        for pid in *pids, site.broker.process.pid, reader.pid:
            os.sched_setaffinity(pid, CORES)  # the broker and its reader need more than one core
        time.sleep(3)
        first, before = site.counter.count, [*map(cpu_seconds, pids)]
        time.sleep(seconds / 2)
        halfway = status_number(publisher, "VmRSS")
        time.sleep(seconds / 2)
        last, after = site.counter.count, [*map(cpu_seconds, pids)]
        memory = halfway, status_number(publisher, "VmRSS")
        site.counter.running = False
        time.sleep(3)
        reader.terminate()
        reader.wait()
        delays = {(name, value): stamp - site.counter.replied_at[value]
                  for stamp, name, value in arrivals(site, site.folder / "heard")
                  if first < (value or 0) <= last}
    ordered = sorted(delays.values())
    return {"rate": len(delays) / seconds, "missing": (last - first) * width - len(delays),
            "p50": 1000 * median(ordered), "p99": 1000 * ordered[len(ordered) * 99 // 100],
            "cpu": [100 * (b - a) / seconds for a, b in zip(before, after)],
            "mb": [kb / 1024 for kb in memory]}


def delay_and_rate():
    runs = {name: stream(keys, 10, 20, DELAY_SECONDS, "set_tcp_nodelay true")
            for name, keys in FORMATS.items()}
    print_table("From a device's reply to an MQTT subscriber",
                ["Format", "Changes/s", "Median ms", "p99 ms", "10 ms"],
                [[name, f"{run['rate']:,.0f}", f"{run['p50']:.2f}", f"{run['p99']:.2f}",
                  verdict(run["p99"] <= 10 and not run["missing"])] for name, run in runs.items()])
    runs = {name: stream(keys, WIDTH, 5, RATE_SECONDS) for name, keys in FORMATS.items()}
    runs["JSON, MQTT 3.1.1"] = stream({"protocol": "3.1.1"}, WIDTH, 5, RATE_SECONDS)
    runs["Sparkplug, primary host"] = stream(
        FORMATS["Sparkplug"] | {"primary_host": "scada", "resend_s": RESEND_SECONDS},
        WIDTH, 5, RATE_SECONDS)
    print_table("Changes published live",
                ["Format", "Changes/s", "Not live", "p99 ms", "Gateway % of a core",
                 "Publisher % of a core", "Publisher MB, halfway and at the end", "20,000, flat"],
                [[name, f"{run['rate']:,.0f}", run["missing"], f"{run['p99']:.1f}",
                  *(f"{share:.1f}" for share in run["cpu"]), "{:.1f}, {:.1f}".format(*run["mb"]),
                  verdict(run["rate"] >= 20000 and not run["missing"]
                          and run["mb"][1] - run["mb"][0] < 1)] for name, run in runs.items()])


def fleet():
    """The subscriber's session lasts through the restart, as a historian's must."""
    with new_site("persistence true") as site:
        historian = site.own(Subscriber(site.broker, "mbgate/+/meter/#", "historian"))
        counters = {}
        for node in map("n{}".format, range(FLEET)):
            site.folder = Path(tempfile.mkdtemp(dir=site.broker.folder))
            site.keys = site.keys | {"node": node, "spool": str(site.folder / "spool")}
            site.start_counting(5, 100)
            start_publisher(site, site.gateway)
            counters[node] = site.counter
        firsts = {node: counter.count + 1 for node, counter in counters.items()}
        time.sleep(5)
        site.broker.stop()
        time.sleep(10)
        site.broker.start()
        returned = time.monotonic()
        time.sleep(5)
        wanted = {(node, f"c{point}", value) for node, counter in counters.items()
                  for point in range(5) for value in range(firsts[node], counter.count)}

        def heard():
            return [(*got.topic.split("/")[1:4:2], json.loads(got.payload)["value"])
                    for got in list(historian.messages)]

        while wanted - set(heard()) and time.monotonic() - returned < 60:
            time.sleep(1)
        lost = len(wanted - set(heard()))
        twice = sum(change in wanted for change in heard()) - (len(wanted) - lost)
    print_table("A fleet through ten seconds without its broker",
                ["Gateways", "Changes", "Lost", "Duplicates", "None lost"],
                [[FLEET, f"{len(wanted):,}", lost, f"{twice:,}", verdict(lost == 0)]])


def cost_to_the_gateway():
    with new_site() as site, ExitStack() as stack:
        gateways = {}
        for fate in "none", "running", "frozen", "dead":
            rig = stack.enter_context(plant(LINES.values()))
            rig.config["control"] = {"socket": str(rig.sim.directory / "control")}
            rig.config["mqtt"] = site.keys | {"node": fate, "spool": str(site.folder / fate)}
            gateway = gateways[fate] = rig.start()
            publisher = None if fate == "none" else start_publisher(site, gateway)
            if fate == "frozen":
                publisher.process.send_signal(signal.SIGSTOP)
                stack.callback(publisher.kill)
            if fate == "dead":
                publisher.kill()
        before = {fate: cpu_seconds(gateway.process.pid) for fate, gateway in gateways.items()}
        time.sleep(10)
        rest = {fate: 10 * (cpu_seconds(gateway.process.pid) - before[fate])
                for fate, gateway in gateways.items()}
        reads, stalls = ({fate: [] for fate in gateways} for _ in range(2))
        for _ in range(ROUNDS):
            for fate, gateway in gateways.items():
                reads[fate].append(load(gateway.port, gateway.process.pid, clients=16, seconds=0.5))
        for gateway in gateways.values():
            run_ahead_of_others(gateway.process.pid)
        for _ in range(3):
            for fate, gateway in gateways.items():
                stalls[fate].append(read_during(gateway.port, lambda: None)["max_us"])
        rows = []
        for fate, gateway in gateways.items():
            ratio = median(run["rate"] / alone["rate"]
                           for run, alone in zip(reads[fate], reads["none"]))
            mb, stall = status_number(gateway.process.pid, "VmHWM") / 1024, median(stalls[fate])
            met = ratio >= 0.95 and stall <= 5000 and rest[fate] <= 0.5 and mb <= 8
            rows.append([fate, f"{median(run['rate'] for run in reads[fate]):,.0f}", f"{ratio:.2f}",
                         f"{stall:,.0f}", f"{rest[fate]:.2f}", f"{mb:.1f}",
                         verdict(met)])
    print_table("The gateway beside its publisher",
                ["Publisher", "Reads/s, 16 clients", "Ratio", "Longest read µs, median run",
                 "% of a core at rest", "Peak MB", "0.95, 5 ms, 0.5 %, 8 MB"], rows)


def mqtt():
    delay_and_rate()
    fleet()
    cost_to_the_gateway()
