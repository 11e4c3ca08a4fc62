"""
The requirements of Sparkplug 3.0 on an edge node, each under its id without "tck-id-".

One session is recorded between the publisher and mosquitto for each version of MQTT, and read with
Eclipse Tahu's decoder. The specification states many rules in several chapters, so one check may
serve several ids. docs/mqtt.md lists those that are not met or do not apply.
"""

import fcntl
import json
import pickle
import tempfile
import time
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest

from gateway import Gateway, config_text, mbgated, wait_until
from mqtt_peers import (CONNACK, CONNECT, DISCONNECT, PUBACK, PUBLISH, SUBSCRIBE, Codec, Link,
                        split_length)
from mqtt_site import Site

REBIRTH = "Node Control/Rebirth"
GROUP, NODE = "Werk ü", "Zelle 3"
NUMBERED = "NBIRTH", "DBIRTH", "NDATA", "DDATA", "DDEATH"


def topic_of(kind, *device):
    return "/".join(["spBv1.0", GROUP, kind, NODE, *device])


def split_text(data):
    size = int.from_bytes(data[:2], "big")
    return data[2:2 + size], data[2 + size:]


def read_packet(packet, mqtt5, codec):
    """`kind` is a Sparkplug message type, or else the number of the MQTT packet."""
    def split_properties(data):
        size, rest = split_length(data) if mqtt5 else (0, data)
        return rest[:size], rest[size:]

    def read_message(topic, payload, qos, retained):
        _, group, kind, *names = topic.decode().split("/")
        kind = "STATE" if group == "STATE" else kind
        decoded = json.loads(payload) if kind == "STATE" else codec.decode(payload)
        metrics = decoded.get("metrics", [])
        return SimpleNamespace(kind=kind, topic=topic.decode(), device=(names[1:] or [None])[0],
                               payload=decoded, metrics=metrics, qos=qos, retained=retained,
                               named={metric["name"]: metric for metric in metrics})

    event, body = SimpleNamespace(kind=packet.kind), packet.body
    if packet.kind == PUBLISH:
        topic, rest = split_text(body)
        qos = packet.flags >> 1 & 3
        event = read_message(topic, split_properties(rest[2 * qos:])[1], qos, packet.flags & 1)
    elif packet.kind == CONNECT:
        event.level, flags = body[6:8]
        event.clean = bool(flags & 2)
        event.properties, rest = split_properties(body[10:])
        topic, rest = split_text(split_properties(split_text(rest)[1])[1])
        event.will = read_message(topic, split_text(rest)[0], flags >> 3 & 3, flags & 32)
    elif packet.kind == SUBSCRIBE:
        topic, rest = split_text(split_properties(body[2:])[1])
        event.topic, event.qos = topic.decode(), rest[0] & 3
    elif packet.kind == DISCONNECT:
        event.reason = body[0] if body else 0
    event.sent, event.connection = packet.to_broker, packet.connection
    return event


def play(site, link, codec):
    def count(kind):
        return sum(got.topic.startswith(topic_of(kind)) for got in site.subscriber.messages)

    def say(online, timestamp, host="scada"):
        site.subscriber.publish(f"spBv1.0/STATE/{host}",
                                json.dumps({"online": online, "timestamp": timestamp}), True)

    def causes(kind, action, *arguments):
        before = count(kind)
        action(*arguments)
        wait_until(lambda: count(kind) > before, kind)

    def enable(enabled):
        site.gateway.device("meter")["enabled"] = enabled
        assert site.gateway.reload()

    say(True, 100, "other")
    say(False, 100)
    site.publish(wait=False)
    site.wait_for(state="waiting")
    say(True, 50)
    site.counter.advance(10)
    causes("DBIRTH", say, True, 200)
    say(False, 150)
    wait_until(lambda: count("DDATA") > 260)
    request = codec.encode({"name": REBIRTH, "type": "Boolean", "value": True})
    for _ in range(2):
        causes("DBIRTH", site.subscriber.publish, topic_of("NCMD"), request)
    causes("DDEATH", enable, False)
    causes("DBIRTH", enable, True)
    causes("NDEATH", say, False, 200)
    wait_until(lambda: any(packet.kind == DISCONNECT for packet in link.packets))
    say(True, 140)
    wait_until(lambda: "older" in (site.report()["cause"] or ""), "the next connection")
    causes("DBIRTH", say, True, 300)
    causes("NDEATH", site.publisher.stop)
    site.publish()
    causes("NDEATH", site.publisher.stop)
    wait_until(lambda: sum(packet.kind == DISCONNECT for packet in link.packets) == 3)


class Recording:
    def __init__(self, protocol, folder, stack):
        def start_gateway(config):
            gateway = Gateway(folder, config)
            stack.callback(gateway.stop)
            return gateway

        site, self.began = Site(folder, stack, start_gateway), time.time()
        link, codec = site.own(Link(site.broker)), site.own(Codec())
        site.start_counting(2, 10, broker=link.address, protocol=protocol, format="sparkplug",
                            group=GROUP, node=NODE, primary_host="scada")
        play(site, link, codec)
        self.mqtt5, self.ended = protocol == "5", time.time()
        self.events = [read_packet(packet, self.mqtt5, codec) for packet in link.packets]
        self.connections = [[event for event in self.events if event.connection == number]
                            for number in range(next(link.connections))]
        self.deaths_heard = [codec.decode(payload)
                             for payload in site.subscriber.payloads(topic_of("NDEATH"))]

    def all(self, *kinds):
        """Fails if there is none, so that no check passes for want of a case."""
        found = [event for event in self.events if event.kind in kinds]
        assert {event.kind for event in found} == set(kinds)
        return found

    def deaths(self):
        return [connect.will for connect in self.all(CONNECT)] + (
            [] if self.mqtt5 else self.all("NDEATH"))

    def metrics(self, *kinds):
        return [metric for event in self.all(*kinds) for metric in event.metrics]

    def since(self, event, *kinds):
        """What came between the latest of those kinds and the event."""
        earlier = self.events[:[*map(id, self.events)].index(id(event))]
        start = max(n for n, each in enumerate(earlier) if each.kind in kinds)
        return earlier[start:]

    def is_now(self, milliseconds):
        return self.began - 1 <= milliseconds / 1000 <= self.ended + 1


def record(protocol):
    with tempfile.TemporaryDirectory(prefix="mbgate-") as folder, ExitStack() as stack:
        return Recording(protocol, Path(folder), stack)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory, worker_id):
    """The first of pytest's workers records for all of them."""
    own = tmp_path_factory.getbasetemp()
    path = (own if worker_id == "master" else own.parent) / "sparkplug-sessions"
    with path.open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not path.stat().st_size:
            pickle.dump([record("5"), record("3.1.1")], file)
    return pickle.loads(path.read_bytes())


RULES = {}


def rule(ids, *arguments):
    def register(check):
        RULES.update({name: lambda seen: check(seen, *arguments) for name in ids.split()})
        return check
    return register


def bd_seq(message):
    assert message.named["bdSeq"]["type"] == "Int64"
    return message.named["bdSeq"]["value"]


@rule("""topic-structure topic-structure-namespace-a intro-group-id-string intro-edge-node-id-string
      intro-device-id-string topic-structure-namespace-device-id-associated-message-types
      topic-structure-namespace-device-id-non-associated-message-types""", *NUMBERED)
@rule("topics-nbirth-topic message-flow-edge-node-birth-publish-nbirth-topic", "NBIRTH")
@rule("""topics-dbirth-topic message-flow-device-birth-publish-dbirth-topic
      message-flow-device-birth-publish-dbirth-match-edge-node-topic""", "DBIRTH")
@rule("topics-ndata-topic", "NDATA")
@rule("topics-ddata-topic", "DDATA")
@rule("topics-ddeath-topic", "DDEATH")
def topics(seen, *kinds):
    for event in seen.all(*kinds):
        assert event.topic == topic_of(event.kind, *["meter"] * (event.kind[0] == "D"))


@rule("""topics-nbirth-mqtt payloads-nbirth-qos payloads-nbirth-retain
      message-flow-edge-node-birth-publish-nbirth-qos
      message-flow-edge-node-birth-publish-nbirth-retained""", "NBIRTH")
@rule("""topics-dbirth-mqtt payloads-dbirth-qos payloads-dbirth-retain
      message-flow-device-birth-publish-dbirth-qos
      message-flow-device-birth-publish-dbirth-retained""", "DBIRTH")
@rule("topics-ndata-mqtt payloads-ndata-qos payloads-ndata-retain", "NDATA")
@rule("topics-ddata-mqtt payloads-ddata-qos payloads-ddata-retain", "DDATA")
@rule("topics-ddeath-mqtt", "DDEATH")
def qos_0_and_not_retained(seen, kind):
    assert {(event.qos, event.retained) for event in seen.all(kind)} == {(0, 0)}


@rule("payloads-timestamp-in-UTC", *NUMBERED)
@rule("topics-nbirth-timestamp payloads-nbirth-timestamp", "NBIRTH")
@rule("topics-dbirth-timestamp payloads-dbirth-timestamp", "DBIRTH")
@rule("topics-ndata-timestamp payloads-ndata-timestamp", "NDATA")
@rule("topics-ddata-timestamp payloads-ddata-timestamp", "DDATA")
@rule("payloads-ddeath-timestamp", "DDEATH")
def payload_timestamps(seen, *kinds):
    assert all(seen.is_now(event.payload["timestamp"]) for event in seen.all(*kinds))


@rule("""topics-nbirth-seq-num payloads-nbirth-seq payloads-sequence-num-req-nbirth
      message-flow-edge-node-birth-publish-nbirth-payload-seq""")
def a_node_birth_is_number_0(seen):
    assert {event.payload["seq"] for event in seen.all("NBIRTH")} == {0}


@rule("payloads-sequence-num-always-included payloads-sequence-num-incrementing", *NUMBERED[1:])
@rule("""topics-dbirth-seq payloads-dbirth-seq payloads-dbirth-seq-inc
      message-flow-device-birth-publish-dbirth-payload-seq""", "DBIRTH")
@rule("topics-ndata-seq-num payloads-ndata-seq payloads-ndata-seq-inc", "NDATA")
@rule("topics-ddata-seq-num payloads-ddata-seq payloads-ddata-seq-inc", "DDATA")
@rule("""topics-ddeath-seq-num payloads-ddeath-seq payloads-ddeath-seq-inc
      payloads-ddeath-seq-number""", "DDEATH")
def numbers_count_up_and_wrap(seen, *kinds):
    assert any(event.payload["seq"] == 0 for event in seen.all(*NUMBERED[1:]))
    for before, event in pairwise(seen.all(*NUMBERED)):
        assert event.kind not in kinds or event.payload["seq"] == (before.payload["seq"] + 1) % 256


@rule("principles-persistence-clean-session-311 principles-persistence-clean-session-50")
def sessions_are_clean(seen):
    receive_maximum = 0x21  # without a Session Expiry Interval, that is 0
    for connect in seen.all(CONNECT):
        assert connect.clean and connect.level == 4 + seen.mqtt5
        assert [*connect.properties[::3]] in ([], [receive_maximum])


@rule("""message-flow-edge-node-birth-publish-will-message payloads-ndeath-will-message
      message-flow-edge-node-birth-publish-will-message-topic topics-ndeath-topic
      message-flow-edge-node-birth-publish-will-message-qos payloads-ndeath-will-message-qos
      message-flow-edge-node-birth-publish-will-message-will-retained
      payloads-ndeath-will-message-retain""")
def the_will_is_the_death(seen):
    assert {(death.topic, death.qos, death.retained) for death in seen.deaths()} == {
        (topic_of("NDEATH"), 1, 0)}


@rule("""message-flow-edge-node-birth-publish-will-message-payload topics-ndeath-payload
      topics-ndeath-seq payloads-ndeath-seq""")
def a_death_holds_only_its_bd_seq(seen):
    assert all([*death.named] == ["bdSeq"] and "seq" not in death.payload
               for death in seen.deaths())


@rule("""topics-nbirth-bdseq-increment
      message-flow-edge-node-birth-publish-will-message-payload-bdSeq""")
def bd_seq_counts_the_connect_packets_through_a_restart(seen):
    assert [bd_seq(connect.will) for connect in seen.all(CONNECT)] == [0, 1, 2]


@rule("""topics-nbirth-bdseq-included topics-nbirth-bdseq-matching payloads-nbirth-bdseq
      payloads-nbirth-bdseq-repeat payloads-ndeath-bdseq
      message-flow-edge-node-birth-publish-nbirth-payload-bdSeq
      operational-behavior-data-commands-rebirth-action-3""")
def births_and_deaths_repeat_the_bd_seq_of_the_will(seen):
    for event in seen.all("NBIRTH") + ([] if seen.mqtt5 else seen.all("NDEATH")):
        assert bd_seq(event) == bd_seq(seen.connections[event.connection][0].will)


@rule("""operational-behavior-edge-node-intentional-disconnect-ndeath
      operational-behavior-edge-node-intentional-disconnect-packet
      payloads-ndeath-will-message-publisher
      payloads-ndeath-will-message-publisher-disconnect-mqtt311
      payloads-ndeath-will-message-publisher-disconnect-mqtt50""")
def each_connection_ends_with_one_death(seen):
    assert [death["metrics"][0]["value"] for death in seen.deaths_heard] == [0, 1, 2]
    for events in seen.connections:
        *_, before, last = [event for event in events
                            if event.sent and event.kind in (*NUMBERED, "NDEATH", DISCONNECT)]
        assert (last.kind, last.reason) == (DISCONNECT, 4 * seen.mqtt5)
        assert seen.mqtt5 or before.kind == "NDEATH"


@rule("message-flow-edge-node-ncmd-subscribe topics-ncmd-topic", topic_of("NCMD"))
@rule("operational-behavior-primary-application-state-with-multiple-servers-state-subs",
      "spBv1.0/STATE/scada")
def it_subscribes_before_its_birth(seen, topic):
    for birth in seen.all("NBIRTH"):
        assert (topic, 1) in [(event.topic, event.qos) for event in seen.since(birth, CONNECT)
                              if event.kind == SUBSCRIBE]


@rule("""principles-birth-certificates-order message-flow-edge-node-birth-publish-connect
      message-flow-device-birth-publish-nbirth-wait""")
def the_node_birth_comes_first(seen):
    for events in seen.connections:
        kinds = [event.kind for event in events if event.kind in (CONNACK, "NDEATH", *NUMBERED)]
        assert kinds[:2] == [CONNACK, "NBIRTH"]


@rule("""payloads-dbirth-order payloads-ndata-order payloads-ddata-order
      operational-behavior-data-commands-rebirth-action-2""")
def device_births_follow_it_at_once(seen):
    followers = [event.kind for before, event in pairwise(seen.all(*NUMBERED))
                 if before.kind == "NBIRTH"]
    assert followers == ["DBIRTH"] * (len(seen.connections) + len(seen.all("NCMD")))


@rule("operational-behavior-data-commands-rebirth-action-1")
def no_data_follows_a_request_for_rebirth(seen):
    for birth in seen.all("NBIRTH")[1:3]:
        kinds = [event.kind for event in seen.since(birth, "NCMD") if event.sent]
        assert not {"NDATA", "DDATA"} & {*kinds[kinds.index(PUBACK):]}


@rule("""topics-nbirth-rebirth-metric payloads-nbirth-rebirth-req
      operational-behavior-data-commands-rebirth-name
      operational-behavior-data-commands-rebirth-name-aliases
      operational-behavior-data-commands-rebirth-datatype
      operational-behavior-data-commands-rebirth-value""")
def the_rebirth_switch(seen):
    for metric in (birth.named[REBIRTH] for birth in seen.all("NBIRTH")):
        assert metric["type"] == "Boolean" and metric["value"] is False and "alias" not in metric


@rule("""message-flow-edge-node-birth-publish-phid-wait
      message-flow-edge-node-birth-publish-phid-wait-id
      message-flow-edge-node-birth-publish-phid-wait-online
      message-flow-edge-node-birth-publish-phid-wait-timestamp
      operational-behavior-edge-node-birth-sequence-wait""")
def births_wait_for_the_host_and_its_newest_timestamp(seen):
    firsts = [next(event for event in events if event.kind == "NBIRTH")
              for events in seen.connections]
    states = [seen.since(birth, "STATE")[0] for birth in firsts]
    assert [(state.topic, *state.payload.values()) for state in states] == [
        ("spBv1.0/STATE/scada", True, timestamp) for timestamp in (200, 300, 300)]


@rule("""message-flow-edge-node-birth-publish-phid-offline
      operational-behavior-edge-node-termination-host-offline
      operational-behavior-edge-node-termination-host-offline-reconnect
      operational-behavior-edge-node-termination-host-offline-timestamp""")
def only_the_current_offline_ends_the_connection(seen):
    states = [event.payload for event in seen.connections[0] if event.kind == "STATE"]
    assert states[-2:] == [{"online": False, "timestamp": 150}, {"online": False, "timestamp": 200}]
    last = [event.kind for event in seen.since(seen.all(DISCONNECT)[0], "STATE") if event.sent]
    assert not {*NUMBERED} & {*last[last.index(PUBACK):]} and len(seen.connections) == 3


@rule("operational-behavior-primary-application-state-with-multiple-servers-single-server")
def connections_do_not_overlap(seen):
    assert [event.kind for event in seen.all(CONNECT, DISCONNECT)] == [CONNECT, DISCONNECT] * 3


@rule("operational-behavior-device-ddeath")
def a_lost_device_dies_and_has_no_data_until_its_birth(seen):
    assert [event.kind for event in seen.connections[0]].count("DDEATH") == 1
    assert all(seen.since(data, "DBIRTH", "DDEATH")[0].kind == "DBIRTH"
               for data in seen.all("DDATA"))


@rule("topics-nbirth-metric-reqs operational-behavior-data-publish-nbirth", "NBIRTH", "NDATA")
@rule("topics-dbirth-metric-reqs operational-behavior-data-publish-dbirth", "DBIRTH", "DDATA")
def births_have_every_metric(seen, birth, kind):
    assert all(data.named.keys() <= seen.since(data, birth)[0].named.keys()
               for data in seen.all(kind))


@rule("""topics-nbirth-metrics operational-behavior-data-publish-nbirth-values
      message-flow-edge-node-birth-publish-nbirth-payload""", "NBIRTH")
@rule("""topics-dbirth-metrics operational-behavior-data-publish-dbirth-values
      message-flow-device-birth-publish-dbirth-payload""", "DBIRTH")
@rule("""payloads-name-requirement payloads-name-birth-data-requirement
      payloads-metric-timestamp-in-UTC payloads-metric-datatype-req payloads-metric-datatype-value
      payloads-metric-datatype-value-type""", *NUMBERED[:4])
def metrics_are_whole(seen, *kinds):
    for metric in seen.metrics(*kinds):
        assert metric["name"] and seen.is_now(metric["timestamp"]) and "value" in metric
        assert metric["type"] in ("Boolean", "UInt16", "Int16", "Int64", "Float")
        assert (metric["value"] is None) == ("Quality" in metric.get("properties", {}))


@rule("""principles-rbe-recommended topics-ddata-payload
      operational-behavior-data-publish-dbirth-change""", "DBIRTH", "DDATA")
@rule("topics-ndata-payload operational-behavior-data-publish-nbirth-change", "NBIRTH", "NDATA")
def data_is_what_has_changed(seen, birth, kind):
    live = {}
    for event in seen.all(birth, kind):
        for metric in (metric for metric in event.metrics if not metric.get("isHistorical")):
            now = metric["value"], metric.get("properties", {}).get("Quality")
            assert event.kind == birth or now != live[metric["name"]]
            live[metric["name"]] = now


@rule("operational-behavior-data-publish-nbirth-order", "NBIRTH", "NDATA")
@rule("operational-behavior-data-publish-dbirth-order", "DBIRTH", "DDATA")
def metrics_are_in_order_of_time(seen, *kinds):
    for event in seen.all(*kinds):
        assert all(a["timestamp"] <= b["timestamp"] for a, b in pairwise(event.metrics))


@rule("""payloads-propertyset-keys-array-size payloads-propertyset-values-array-size
      payloads-metric-propertyvalue-type-type payloads-metric-propertyvalue-type-value
      payloads-metric-propertyvalue-type-req payloads-propertyset-quality-value-type
      payloads-propertyset-quality-value-value""")
def properties_have_their_types(seen):
    found = {(key, each["type"], each["value"] if key == "Quality" else type(each["value"]))
             for metric in seen.metrics(*NUMBERED[:4])
             for key, each in metric.get("properties", {}).items()}
    needed = {("documentation", "String", str), ("Quality", "Int32", 500)}
    assert needed <= found <= needed | {("engUnit", "String", str), ("Quality", "Int32", 0)}


@pytest.mark.parametrize("requirement", RULES)
def test_tck_id(recordings, requirement):
    for seen in recordings:
        RULES[requirement](seen)


NAMES = {
    "intro-group-id-chars": ("a\t", "n", ["d"]),
    "topic-structure-namespace-valid-group-id": ("a/b", "n", ["d"]),
    "intro-edge-node-id-chars": ("g", "a\t", ["d"]),
    "topic-structure-namespace-valid-edge-node-id": ("g", "a+", ["d"]),
    "intro-device-id-chars": ("g", "n", ["a\t"]),
    "topic-structure-namespace-valid-device-id": ("g", "n", ["a#"]),
    "topic-structure-namespace-unique-device-id": ("g", "n", ["d", "d"]),
}


@pytest.mark.parametrize("requirement", NAMES)
def test_tck_id_is_enforced_by_check(folder, requirement):
    def check(group, node, devices):
        (folder / "site.conf").write_text(config_text({
            "control": {"socket": "control"}, "lines": [{"name": "l", "tcp": "127.0.0.1:1"}],
            "devices": [{"name": name, "driver": "rk-ssa", "line": "l", "block": n, "address": n}
                        for n, name in enumerate(devices, 1)],
            "mqtt": {"broker": "broker.example", "format": "sparkplug", "group": group,
                     "node": node}}))
        return mbgated("--check", "-c", folder / "site.conf").returncode

    assert (check("g", "n", ["d", "e"]), check(*NAMES[requirement])) == (0, 78)
