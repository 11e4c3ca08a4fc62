"""mbgate-mqtt as a Sparkplug edge node, read through Eclipse Tahu's decoder."""

import json
import re
import struct
import time

import pytest

from gateway import wait_until
from mqtt_peers import Codec, Counter, Link, retained
from mqtt_site import Site

REBIRTH = "Node Control/Rebirth"


class Host:
    """Follows the session as a host application must, and fails where one would ask for rebirth."""

    def __init__(self, site):
        self.site, self.codec = site, site.own(Codec())
        self.taken, self.sequence, self.birth_number = 0, None, None
        self.events = []  # (type, device, {name: metric})
        self.live = {}  # by device, or None for the node
        self.history = []

    def follow(self):
        for message in self.site.subscriber.messages[self.taken:]:
            self.taken += 1
            _, group, kind, *names = message.topic.split("/")
            if group == "g" and not kind.endswith("CMD"):
                assert names[0] == "n" and message.qos == (kind == "NDEATH")
                self.take(kind, (names + [None])[1], self.codec.decode(message.payload))
        return self

    def take(self, kind, device, payload):
        metrics = payload.get("metrics", [])
        named = {metric["name"]: metric for metric in metrics}
        self.events.append((kind, device, named))
        if kind == "NDEATH":
            assert list(named) == ["bdSeq"] and "seq" not in payload
            if named["bdSeq"]["value"] == self.birth_number:
                self.live = {}
            return
        if kind == "NBIRTH":
            self.sequence, self.birth_number, self.live = 0, named["bdSeq"]["value"], {}
            assert named["bdSeq"]["type"] == "Int64" and named[REBIRTH]["value"] is False
        assert payload["seq"] == self.sequence and payload["timestamp"]
        self.sequence = (self.sequence + 1) % 256
        times = [metric["timestamp"] for metric in metrics]
        assert times == sorted(times)
        if kind.endswith("BIRTH"):
            assert device not in self.live and len(named) == len(metrics)
            self.live[device] = dict(named)
        elif kind == "DDEATH":
            del self.live[device]
        for metric in metrics if kind.endswith("DATA") else []:
            known = self.live[device][metric["name"]]
            assert metric["type"] == known["type"]
            if metric.get("isHistorical"):
                self.history.append(metric)
            else:
                assert metric["timestamp"] >= known["timestamp"]
                self.live[device][metric["name"]] = metric

    def kinds(self):
        return [kind for kind, _, _ in self.follow().events]

    def wait_for(self, device, name, value):
        wait_until(lambda: (metric := self.follow().live.get(device, {}).get(name))
                   and metric["value"] == value, f"{device}.{name} to be {value}")
        return self.live[device][name]

    def wait_for_devices(self, *devices):
        wait_until(lambda: set(self.follow().live) == set(devices), f"only {devices} to live")

    def wait_for_counts(self, first, last):
        wait_until(lambda: {*range(first, last + 1)} <= {
            metric["value"] for metric in self.follow().history}, "every count")

    def command(self, topic, *metrics):
        self.site.subscriber.publish(f"spBv1.0/g/{topic}", self.codec.encode(*metrics))

    def say(self, online, timestamp):
        self.site.subscriber.publish("spBv1.0/STATE/scada", json.dumps(
            {"online": online, "timestamp": timestamp}), retain=True)


@pytest.fixture
def site(folder, cleanup, start_gateway):
    site = Site(folder, cleanup, start_gateway)
    site.keys.update(format="sparkplug", group="g")
    return site


@pytest.fixture
def host(site):
    return Host(site)


def test_births_data_and_deaths(site, host, make_rig):
    rig = make_rig("heater", "ssa")
    site.start(rig.config)
    site.publish()
    host.wait_for_devices(None, "heater", "ssa")
    assert host.kinds()[:3] == ["NBIRTH", "DBIRTH", "DBIRTH"] and host.birth_number == 0
    metric = host.live["heater"]["control_input"]
    assert (metric["value"], metric["type"]) == (50, "Float")
    assert metric["properties"]["engUnit"] == {"type": "String", "value": "%"}
    assert "Quality" not in metric["properties"]
    rig.sim.set("heater", "holding", 267, 615)
    read_at = host.wait_for("heater", "control_input", 61.5)["timestamp"] / 1000
    assert abs(read_at - time.time()) < 60

    rig.sim.line("heater", "unplug")
    host.wait_for_devices(None, "ssa")
    host.wait_for(None, "heater_state", 4)
    rig.sim.line("heater", "plug")
    host.wait_for("heater", "control_input", 61.5)

    rig.config["devices"].pop()
    assert site.gateway.reload()
    host.wait_for_devices(None, "heater")
    assert host.birth_number == 1 and host.kinds().count("NDEATH") == 1
    site.gateway.stop()
    host.wait_for_devices()
    site.start_gateway(rig.config)
    host.wait_for_devices(None, "heater")
    assert host.birth_number == 2
    site.publisher.kill()
    host.wait_for_devices()
    assert retained(site.broker) == {}


def test_every_type_and_quality_arrives(site, host, make_rig, folder):
    rows = [("u16", "H", 65535, "UInt16"), ("i16", "h", -2, "Int16"),
            ("u32", "I", 2**32 - 1, "Int64"), ("i32", "i", -70000, "Int32"),
            ("u64", "Q", 2**64 - 1, "UInt64"),
            ("i64", "q", -2**63 + 1, "Int64"), ("f32", "f", -1.5, "Float"),
            ("f64", "d", 0.1 + 0.2, "Double"), ("bool", "H", True, "Boolean"),
            ("text", "4s", b"ab", "String")]
    data, lines = b"", ["name,address,table,type,length"]
    for kind, code, value, _ in rows:
        lines.append(f"{kind},{45 + len(data) // 2},holding,{kind},{2 if kind == 'text' else ''}")
        data += struct.pack(">" + code, value)
    (folder / "odd.csv").write_text("\n".join(lines))
    rig = make_rig("bus,tcp,mbap,0,8N1,odd=sinclair@1")
    rig.device("odd").update(driver="generic",
                             options={"points": f"{folder}/odd.csv", "max_read": 40})
    rig.sim.set("odd", "holding", 45, *struct.unpack(f">{len(data) // 2}H", data))
    site.start(rig.config)
    site.publish()
    for kind, _, value, datatype in rows:
        assert host.wait_for("odd", kind, "ab" if kind == "text" else value)["type"] == datatype

    rig.sim.set("odd", "holding", 59, 0x7FC0)
    assert host.wait_for("odd", "f32", None)["properties"] == {
        "Quality": {"type": "Int32", "value": 0}}
    rig.sim.fault("odd", "silent")
    stale = wait_until(lambda: [named["u16"] for kind, _, named in host.follow().events
                                if kind == "DDATA" and "u16" in named])[0]
    assert (stale["value"], stale["properties"]["Quality"]["value"]) == (None, 500)


def test_rebirth_is_the_only_command(site, host, make_rig):
    rig = make_rig("heater")
    site.start(rig.config)
    site.publish()
    host.wait_for_devices(None, "heater")
    for topic in "NCMD/n", "DCMD/n/heater":
        host.command(topic, {"name": "stop_output", "type": "Boolean", "value": True},
                     {"name": "heater/stop_output", "type": "Boolean", "value": True},
                     {"name": REBIRTH, "type": "Boolean", "value": False})
        site.subscriber.publish(f"spBv1.0/g/{topic}", b"\xff" * 100)
    rig.wait_for_requests("heater", 20)
    assert host.kinds().count("NBIRTH") == 1 and rig.sim.writes("heater") == []

    request = host.codec.encode({"name": REBIRTH, "type": "Boolean", "value": True})
    for _ in range(20):
        site.subscriber.client.publish("spBv1.0/g/NCMD/n", request)
    wait_until(lambda: host.kinds().count("DBIRTH") > 1)
    rig.wait_for_requests("heater", 20)
    assert host.kinds().count("NBIRTH") < 10 and host.birth_number == 0


def test_the_sequence_wraps_without_a_gap(site, host):
    site.start_counting(poll_ms=10)
    site.publish()
    wait_until(lambda: len(host.kinds()) > 300)
    assert host.kinds().count("NBIRTH") == 1


def test_it_waits_for_the_primary_host_and_replays_what_that_missed(site, host):
    host.say(False, 100)
    site.start_counting(primary_host="scada")
    site.publish(wait=False)
    site.wait_for(state="waiting", cause="the primary host is offline on spBv1.0/STATE/scada")
    site.subscriber.publish("spBv1.0/STATE/scada", "ONLINE")
    site.publisher.wait_for_log("not the JSON of Sparkplug 3")
    first, last = site.counter.advance(1), site.counter.advance(10)
    site.counter.advance(2)
    assert host.kinds() == []
    host.say(True, 200)
    host.wait_for_counts(first, last)

    host.say(False, 100)  # the late will of its earlier connection
    unheard = site.counter.advance(10)
    assert "NDEATH" not in host.kinds()
    host.say(False, 200)
    host.wait_for_devices()
    site.wait_for(state="waiting")
    last = site.counter.advance(10)
    site.counter.advance(2)
    host.say(True, 300)
    host.wait_for_counts(unheard - 5, last)
    assert host.birth_number == 1 and host.live["meter"]["c0"]["value"] >= last


def test_history_of_a_device_that_has_died_since_waits_for_its_return(site, host):
    link = site.own(Link(site.broker))
    site.start_counting(broker=link.address, keepalive_s=5)
    site.publish()
    host.wait_for_devices(None, "meter")
    link.die()
    link.mend()
    first, last = site.counter.advance(1), site.counter.advance(10)
    site.counter.advance(2)
    site.gateway.device("meter")["enabled"] = False
    assert site.gateway.reload()
    wait_until(lambda: host.follow().birth_number == 1, "the next connection")
    wait_until(lambda: site.report()["replayed"] and not site.report()["pending"], "other history")
    assert host.kinds().count("DBIRTH") == 1 and site.report()["held"] > last - first
    site.gateway.device("meter")["enabled"] = True
    assert site.gateway.reload()
    host.wait_for_counts(first, last)
    site.wait_for(held=0, lost=0)


def test_the_cause_names_the_topic_that_an_older_host_does_not_use(site):
    site.subscriber.publish("STATE/scada", "ONLINE", retain=True)
    site.start_counting(primary_host="scada")
    site.publish(wait=False)
    site.wait_for(state="waiting", cause="the primary host has published no STATE of Sparkplug 3 "
                                         "on spBv1.0/STATE/scada")


def test_a_new_timestamp_of_the_host_brings_births_and_the_last_changes_again(site, host):
    host.say(True, 100)
    site.start_counting(primary_host="scada")
    site.publish()
    first, last = site.counter.advance(2), site.counter.advance(60)
    host.say(True, 200)
    host.wait_for_counts(first, last)
    assert host.kinds().count("NBIRTH") == 2 and host.birth_number == 0


def test_history_outlasts_a_change_of_units(site, host):
    host.say(False, 100)
    site.start_counting(primary_host="scada")

    def set_units(units):
        site.counter.points.write_text(f"name,address,table,type,units\nc0,0,holding,u16,{units}")
        assert site.gateway.reload()

    set_units("V")
    site.publish(wait=False).wait_for_log("offers")
    first, last = site.counter.advance(2), site.counter.advance(10)
    set_units("volt")
    site.publisher.wait_for_log("(?s)offers.*offers")
    host.say(True, 200)
    host.wait_for_counts(first, last - 1)
    assert site.report()["lost"] == 0


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_birth_that_is_too_large_is_named_and_other_data_is_split(
        folder, cleanup, start_gateway, protocol):
    site = Site(folder, cleanup, start_gateway, "max_packet_size 2000")
    host, config = Host(site), {}
    large, site.counter = site.own(Counter(folder, 120)), site.own(Counter(folder, 2))
    large.add_to(config, "large", 60000)
    site.counter.add_to(config, "meter", 10)
    host.say(False, 100)
    site.start(config, format="sparkplug", group="g", primary_host="scada", protocol=protocol,
               tags=["large", "meter"], replay_rate=100000)
    site.publish(wait=False).wait_for_log("offers")
    first, last = site.counter.advance(2), site.counter.advance(100)
    host.say(True, 200)
    host.wait_for_counts(first, last - 1)
    wait_until(lambda: re.match(r"a message of \d{4} bytes is too large.*/DBIRTH/n/large",
                                site.report()["cause"] or ""), "the cause")
    site.wait_for(state="online", lost=0)
    host.wait_for_devices(None, "meter")
    assert "another gateway" not in site.publisher.log()
