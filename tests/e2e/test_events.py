"""The history through mbgatectl and the API."""

import csv
import json
import re
import time
from datetime import datetime

import pytest

from admin import start, start_hostile
from gateway import wait_until


def events(admin, query=""):
    return json.loads(admin.fetch(f"/api/v1/events?{query}").text)["events"]


def test_a_night_is_told_in_order(make_rig):
    admin, gateway, sim = start(make_rig("heater", "ssa"))
    sim.set("heater", "holding", 256, 1230)
    gateway.wait_for("heater.output_voltage", 123)
    assert gateway.write("heater.control_input_override", 40) == 0
    sim.set("heater", "holding", 262, 1)
    gateway.wait_for("heater.fuse_fault", 1)
    sim.set("heater", "holding", 262, 0)
    gateway.wait_for("heater.fuse_fault", 0)
    assert gateway.write("heater.control_input_override", 400) == 3
    assert not gateway.reload("devices = 1;")
    gateway.device("ssa")["enabled"] = False
    assert gateway.reload()
    assert gateway.read("gateway.heater_alarm_count") == 1
    assert 'mbgate_device_alarms_raised_total{device="heater"} 1' in admin.fetch("/metrics").text

    told = events(admin, "kind=start,write,alarm,reload")
    assert [(event["kind"], event["level"]) for event in told] == [
        ("start", "info"), ("write", "info"), ("alarm", "fault"), ("alarm", "info"),
        ("write", "warning"), ("reload", "warning"), ("reload", "info")]
    _, write, fault, _, _, refused, reloaded = told
    assert write["client"] == "127.0.0.1" and write["text"].endswith("-> 40: ok")
    assert fault["tag"] == "heater.fuse_fault" and abs(fault["time"] - time.time()) < 600
    assert [value["name"] for value in fault["values"][:2]] == ["output_voltage", "output_current"]
    assert "gateway.conf:1" in refused["text"] and "ssa" in reloaded["text"]

    assert {event["device"] for event in events(admin, "device=ssa")} == {"ssa"}
    assert events(admin, f"kind=alarm&after={fault['id']}")[0]["text"].startswith("cleared")
    last = admin.json("events", "heater", "--kind", "write", "--count", "1")
    assert last["more"] and [event["id"] for event in last["events"]] == [told[4]["id"]]
    assert re.search(r"^\d{4}-\d\d-\d\d [\d:.]{12}  fault +heater.fuse_fault: raised.*\n"
                     r" +output_voltage = \d+\.\d V, .* before$", admin.run("events").stdout, re.M)

    del gateway.config["devices"][0]
    assert gateway.reload() and "fuse_fault" in admin.run("events", "heater").stdout


def test_a_bad_question_is_refused_with_its_cause(make_rig):
    admin, _, _ = start(make_rig("heater"), wait=False)
    for query, status, cause in [
        ("device=nobody", 404, "no device"), ("kind=alarms", 400, "sequence"),
        ("kind=", 400, "kind takes"), ("limit=0", 400, "limit"), ("after=-1", 400, "after"),
        ("after=" + "9" * 30, 400, "after"), ("since=1", 400, "after="), ("limit", 400, "limit="),
    ]:
        response = admin.fetch(f"/api/v1/events?{query}")
        assert response.status == status and cause in response.text, query
    assert admin.run("events", "nobody").returncode == 3
    assert admin.run("events", "--kind", "trip").returncode == 64


def test_wide_numbers_stay_exact_and_text_stays_text(make_rig):
    admin, _, sim = start_hostile(make_rig)
    wait_until(lambda: admin.point("odd.big")["quality"] == "good")
    sim.fault("odd", "silent")
    offline = wait_until(lambda: [event for event in events(admin) if event["values"]])[0]
    assert offline["values"][0]["value"] == str(2**64 - 1)
    assert admin.run("events").stdout.replace("\n", "").isprintable()


def test_people_get_the_precision_of_the_device_and_machines_all_digits(make_rig):
    admin, _, sim = start(make_rig("ssa"))
    sim.set("ssa", "holding", 16, 945)
    point = wait_until(lambda: (found := admin.point("ssa.drive_power"))["value"] and found)
    assert point["shown"] == "0.043" and point["value"] == 0.04310345
    assert " 0.043 dBm " in admin.run("get", "ssa.drive_power").stdout
    assert "0.04310345" in admin.fetch("/metrics").text


def test_an_unplugged_adapter_is_one_event_and_troubles_say_since_when(make_rig):
    def heater():
        return json.loads(admin.fetch("/api/v1/devices/heater").text)

    def times(kind):
        events = json.loads(admin.fetch(f"/api/v1/events?kind={kind}").text)["events"]
        return [pytest.approx(event["time"], abs=0.5) for event in events
                if event["level"] == "fault"]

    rig = make_rig("heater")
    admin, gateway, sim = start(rig)
    sim.set("heater", "holding", 262, 1)
    [alarm] = wait_until(lambda: heater()["alarms"], "the alarm")
    assert [alarm["since"]] == times("alarm")
    rig.device("heater")["timeout_ms"] += 1
    assert gateway.reload()
    assert wait_until(lambda: heater()["alarms"]) == [alarm]

    sim.line("heater", "unplug")
    wait_until(lambda: "plugged in" in (heater()["cause"] or ""), "the second cause")
    assert [heater()["since"]] == times("state")


def test_the_spreadsheet_has_the_same_events_and_its_text_stays_text(make_rig):
    rig = make_rig("heater")
    rig.rules_may_break = True  # the list does not know the pauses that this device asks for
    points = rig.sim.directory / "odd.csv"
    points.write_text('name,address,units,alarm,description\nlevel,holding:256,;@V,,\n'
                      'fuse,holding:262,,fault,"a ""b"",\nc;=cmd|x\x1b µ"\n', encoding="utf-8")
    rig.device("heater").update(driver="generic", options={"points": str(points)})
    admin, _, sim = start(rig)
    rig.wait_for_requests("heater", 6)
    sim.set("heater", "holding", 262, 1)
    [alarm] = wait_until(lambda: events(admin, "kind=alarm"))

    def rows(query):
        text = admin.fetch(f"/events.csv?{query}").text
        assert text.startswith("\ufeff")
        return list(csv.DictReader(text[1:].splitlines()))

    assert [row["kind"] for row in rows("")] == [event["kind"] for event in events(admin)]
    [row] = rows("device=heater&limit=1")
    assert row["text"] == alarm["text"].replace(";=", ";'=") and "µ" in row["text"]
    assert row["values_before"] == "level 2000 ;'@V" and row["tag"] == "heater.fuse"
    assert datetime.fromisoformat(row["time_utc"] + "+00:00").timestamp() == pytest.approx(
        alarm["time"], abs=0.002)
    assert admin.fetch("/events.csv?kind=none").status == 400
