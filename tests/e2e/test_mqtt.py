"""mbgate-mqtt in its JSON format, against mosquitto and a paho subscriber."""

import ctypes
import errno
import json
import os
import platform
import re
import signal
import socket
import struct
import subprocess
import time
from datetime import datetime

import pytest

from admin import HOSTILE_POINTS
from browser import Browser
from gateway import MBGATED, PATIENCE, Gateway, wait_until
from mqtt_peers import retained
from mqtt_site import MBGATE_MQTT, STATUS, Site
from process import stopped

INPUT = "heater.control_input"


@pytest.fixture
def site(folder, cleanup, start_gateway):
    return Site(folder, cleanup, start_gateway)


def test_all_values_are_retained_before_online_and_then_only_changes_come(site, make_rig):
    rig = make_rig("heater")
    site.start(rig.config)
    site.publish()
    site.wait_for_status("online")
    first = list(site.subscriber.messages)
    assert [(got.topic, got.payload) for got in (first[0], first[-1])] == [
        (STATUS, b"offline"), (STATUS, b"online")] and {got.qos for got in first} == {1}
    topics = set(retained(site.broker))
    readable = {"mbgate/n/" + tag.replace(".", "/") for tag, row in site.gateway.tags.items()
                if tag.startswith("heater.") and row["source"] != "command"
                and row["access"] != "w"}
    assert {topic for topic in topics if "/heater/" in topic} == readable
    assert "mbgate/n/gateway/heater_state" in topics and "mbgate/n/gateway/uptime" not in topics

    before = time.time()
    rig.sim.set("heater", "holding", 267, 615)
    point = site.wait_for_point(INPUT, value=61.5, quality="good", units="%")
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", point["time"])
    assert before - 2 < datetime.fromisoformat(point["time"]).timestamp() <= time.time()
    rig.wait_for_requests("heater", 10)
    assert site.values(INPUT) == [50, 61.5] and len(site.points("heater.control_mode")) == 1
    assert not any(got.topic.endswith("/history") for got in site.subscriber.messages)

    assert re.search(r"MQTT node n at 127.0.0.1 port \d+: online\. Changes: \d+ published",
                     site.admin.run("status").stdout)
    assert "\nmbgate_mqtt_up 1\n" in site.admin.fetch("/metrics").text
    taken = wait_until(lambda: (report := site.report())["delivered"] == report["taken"] == sum(
        got.topic != STATUS for got in site.subscriber.messages if got.payload) and report["taken"])
    site.wait_for(pending=0, held=0, lost=0, protocol="5", sees_refusals=True)
    assert f"Of {taken} changes taken, {taken} are delivered" in site.admin.run("status").stdout
    assert f'_total{{event="delivered"}} {taken}\n' in site.admin.fetch("/metrics").text


def test_values_are_exact_and_text_stays_text(site, make_rig, folder):
    rig = make_rig("bus,tcp,mbap,0,8N1,odd=sinclair@1")
    (folder / "odd.csv").write_text(HOSTILE_POINTS, encoding="utf-8")
    rig.device("odd").update(driver="generic",
                             options={"points": f"{folder}/odd.csv", "max_read": 40})
    data = struct.pack(">QqdiH16s", 2**64 - 1, -2**63 + 1, 0.1 + 0.2, -70000, 7, b'a"\\\x1b\xff')
    rig.sim.set("odd", "holding", 45, *struct.unpack(f">{len(data) // 2}H", data))
    site.start(rig.config, tags=["odd"], qos=0)
    site.publish()
    for expected in site.admin.json("get", "odd"):
        assert expected["quality"] == "good"
        site.wait_for_point(expected["tag"], value=expected["value"], units=expected["units"])
    assert {got.qos for got in site.subscriber.messages if got.topic != STATUS} == {0}
    rig.sim.set("odd", "holding", 61, 0x4142)
    site.wait_for_point("odd.label", value=wait_until(
        lambda: "AB" in (text := site.admin.point("odd.label")["value"]) and text))


def test_a_deadband_counts_from_the_last_published_value(site, make_rig):
    rig = make_rig("heater")
    site.start(rig.config, deadbands=[{"tags": "*.control_input", "band": 1},
                                      {"tags": "heater", "band": 1000}])
    site.publish()
    for raw in 504, 508, 512, 503, 502:
        rig.sim.set("heater", "holding", 267, raw)
        site.gateway.wait_for(INPUT, pytest.approx(raw / 10))
    site.wait_for_point(INPUT, value=50.2)
    assert site.values(INPUT) == [50, 51.2, 50.2]
    rig.sim.line("heater", "unplug")
    site.wait_for_point(INPUT, quality="stale", value=None)


@pytest.mark.parametrize("end", ["gateway stops", "gateway freezes", "publisher stops"])
def test_no_value_stays_good_without_its_source(site, end):
    site.start_counting(keepalive_s=5)
    site.counter.running = False
    site.publish()
    site.wait_for_status("online")
    if end == "gateway freezes":
        site.cleanup.callback(site.gateway.process.send_signal, signal.SIGCONT)
        site.gateway.process.send_signal(signal.SIGSTOP)
    else:
        (site.gateway if end == "gateway stops" else site.publisher).stop()
    site.wait_for_status("offline")
    left = retained(site.broker)
    assert left.pop(STATUS) == b"offline"
    assert {(point["quality"], point["value"]) for point in map(json.loads, left.values())} == {
        ("stale", None)}

    if end == "gateway freezes":
        site.gateway.process.send_signal(signal.SIGCONT)
    elif end == "gateway stops":
        site.start_gateway(site.gateway.config)
    else:
        site.publish()
    site.wait_for_status("online")
    site.wait_for_point("meter.c0", quality="good", value=site.counter.count)


def test_a_value_is_dated_after_the_gap_that_it_ends(site):
    site.start_counting(keepalive_s=5, poll_ms=600000)
    site.publish()
    with stopped(site.gateway.process):
        stale = site.wait_for_point("meter.c0", quality="stale")
    assert site.wait_for_point("meter.c0", quality="good")["time"] > stale["time"]


def test_a_killed_publisher_is_offline_at_the_broker_and_at_the_gateway(site):
    site.start_counting()
    site.publish()
    site.wait_for_status("online")
    site.publisher.kill()
    site.wait_for_status("offline")
    site.wait_for(state="absent")
    assert "\nmbgate_mqtt_up 0\n" in site.admin.fetch("/metrics").text


def test_the_page_says_why_nothing_is_published(site, folder, cleanup):
    site.start_counting()
    page = Browser(folder / "profile")
    cleanup.callback(page.quit)
    page.get(site.admin.url)
    wait_until(lambda: "mbgate-mqtt is not running" in str(page.texts(".troubles")), "the warning")
    site.publish()
    wait_until(lambda: re.search(r"online\. Changes: \d+ published", str(page.texts(".mqtt"))))
    assert page.texts(".troubles") == []


def test_what_waited_for_a_frozen_publisher_is_history_and_not_live(site):
    site.start_counting(keepalive_s=60)
    process = site.publish().process
    site.cleanup.callback(process.send_signal, signal.SIGCONT)
    process.send_signal(signal.SIGSTOP)
    frozen_at = site.counter.advance(1)
    thawed_at = site.counter.advance(100)
    process.send_signal(signal.SIGCONT)
    site.wait_for_counts(frozen_at, thawed_at)
    assert not {*range(frozen_at + 1, frozen_at + 30)} & {*site.values("meter.c0")}


def test_topics_of_tags_that_are_gone_are_cleared_even_after_a_restart(site, make_rig):
    rig = make_rig("heater", "ssa", "chiller")
    site.start(rig.config)
    site.publish()

    def devices():
        return {topic.split("/")[2] for topic in retained(site.broker)} - {"status", "gateway"}

    wait_until(lambda: devices() == {"heater", "ssa", "chiller"})
    chiller = rig.config["devices"].pop()
    assert site.gateway.reload()
    wait_until(lambda: devices() == {"heater", "ssa"})
    assert site.subscriber.payloads(STATUS).count(b"offline") == 1
    site.publisher.stop()
    rig.config["devices"][1] = chiller
    assert site.gateway.reload()
    site.publish()
    wait_until(lambda: devices() == {"heater", "chiller"})


def test_it_follows_the_gateways_reloads_from_no_group_and_back(site):
    site.start_counting()
    config = site.gateway.config
    del config["mqtt"]
    assert site.gateway.reload()
    site.publish(wait=False).wait_for_log("has no mqtt group")
    config["mqtt"] = site.keys
    assert site.gateway.reload() and site.gateway.log_lines("mqtt changed")
    site.wait_for_status("online")

    site.keys["tags"] = ["gateway.uptime"]
    assert site.gateway.reload()
    wait_until(lambda: set(retained(site.broker)) == {STATUS, "mbgate/n/gateway/uptime"})
    wait_until(lambda: len(set(site.values("gateway.uptime"))) > 1)

    site.gateway.path.write_text("mqtt = {")
    site.publisher.process.send_signal(signal.SIGHUP)
    site.publisher.wait_for_log("reload failed")
    published = len(site.values("gateway.uptime"))
    wait_until(lambda: len(site.values("gateway.uptime")) > published)
    del config["mqtt"]
    assert site.gateway.reload()
    site.wait_for_status("offline")


@pytest.mark.parametrize("draft", [lambda text: text.replace('"n"', '"draft"'),
                                   lambda text: "devices = ( {\n" + text], ids=["good", "broken"])
def test_it_runs_on_what_the_gateway_has_loaded_and_not_on_a_draft(site, draft):
    site.start_counting()
    site.gateway.path.write_text(draft(site.gateway.path.read_text()))
    site.publish()
    site.wait_for_status("online")
    assert {got.topic.split("/")[1] for got in site.subscriber.messages} == {"n"}
    site.keys["node"] = "loaded"
    assert site.gateway.reload()
    wait_until(lambda: b"online" in site.subscriber.payloads("mbgate/loaded/status"))


def test_it_waits_for_a_file_that_names_the_socket(site):
    site.start_counting()
    site.gateway.path.write_text("{")
    site.publish(wait=False).wait_for_log("no control socket")
    assert site.gateway.reload()
    site.wait_for_status("online")


def forbid_netlink():
    """A seccomp filter by which socket(AF_NETLINK, ...) fails, as under a strict sandbox."""
    call = {"x86_64": 41, "aarch64": 198}[platform.machine()]
    load, jump_if, give = 0x20, 0x15, 0x06
    steps = [(load, 0, 0, 0), (jump_if, 0, 3, call), (load, 0, 0, 16),
             (jump_if, 0, 1, socket.AF_NETLINK), (give, 0, 0, 0x50000 | errno.EAFNOSUPPORT),
             (give, 0, 0, 0x7FFF0000)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    no_new_privileges, set_seccomp, prctl = 38, 22, ctypes.CDLL(None).prctl
    assert prctl(no_new_privileges, 1, 0, 0, 0) == 0
    assert prctl(set_seccomp, 2, struct.pack("HP", len(steps), ctypes.addressof(code))) == 0


def test_log_and_status_say_if_the_modbus_port_cannot_be_guarded(site):
    site.start_counting()
    assert site.report()["guard_problem"] is None and not site.gateway.log_lines("diagnostics")
    site.gateway.stop()
    site.cleanup.callback(
        (gateway := Gateway(site.folder, site.gateway.config, preexec_fn=forbid_netlink)).stop)
    assert len(gateway.log_lines("no socket diagnostics")) == 1
    assert "Warning: the kernel has no socket diagnostics" in site.admin.run("status").stdout


def test_the_gateway_links_none_of_the_publishers_libraries():
    def libraries(program):
        return set(re.findall("mosquitto|protobuf|sqlite",
                              subprocess.check_output(["ldd", program], text=True)))
    assert (len(libraries(MBGATE_MQTT)), libraries(MBGATED)) == (3, set())


@pytest.mark.parametrize("arguments, code", [(["x"], 64), (["--odd"], 64), (["-c", "none"], 78)])
def test_bad_usage(arguments, code, folder):
    result = subprocess.run([MBGATE_MQTT.resolve(), *arguments], capture_output=True, cwd=folder,
                            timeout=PATIENCE)
    assert result.returncode == code and result.stderr


def test_the_watchdog_is_fed_while_nothing_happens(site, folder):
    site.start_counting()
    site.counter.running = False
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(folder / "notify"))
        manager.settimeout(PATIENCE)
        site.publish(wait=False, env=os.environ | {
            "NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "900000"})
        assert [manager.recv(64) for _ in range(4)] == [b"READY=1"] + 3 * [b"WATCHDOG=1"]
