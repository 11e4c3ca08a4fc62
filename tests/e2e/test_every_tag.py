"""One plant, told the same by every way out."""

import csv
import io
import itertools
import json
import re
import struct

import pytest

from admin import Admin
from gateway import FORMATS, free_port, mbgated, wait_until
from mqtt_site import Site
from test_sparkplug import Host
from test_subscriptions import subscribe

# They change while the test runs, so only their names and types are compared.
RESTLESS = r"gateway\.(.*_)?(heartbeat|uptime|clients|age|reply_time|requests|failures)"
METER = """name,address,table,type,length
u16,45,holding,u16
i16,46,holding,i16
u32,47,holding,u32
i32,49,holding,i32
u64,51,holding,u64
i64,55,holding,i64
f32,59,holding,f32
f64,61,holding,f64
text,65,holding,text,2
flag,67:0,holding,bool
"""
METER_DATA = struct.pack(">HhIiQqfd4sH", 65000, -2, 4000000000, -70000, 2**64 - 1, -2**63 + 1,
                         23.4, 0.1 + 0.2, b"abc", 1)
KEPWARE_TYPES = {"Word": "u16", "Short": "i16", "DWord": "u32", "Long": "i32", "QWord": "u64",
                 "LLong": "i64", "Float": "f32", "Double": "f64", "Boolean": "bool",
                 "String": "text"}
IGNITION_TYPES = {"HRUS": "u16", "HR": "i16", "HRUI": "u32", "HRI": "i32", "HRUI_64": "u64",
                  "HRI_64": "i64", "HRF": "f32", "HRD": "f64", "C": "bool", "HRS": "text"}
FUXA_TYPES = {"UInt16": "u16", "Int16": "i16", "UInt32": "u32", "Int32": "i32", "Int64": "i64",
              "Float32": "f32", "Float64": "f64"}
SPARKPLUG_TYPES = {"u16": "UInt16", "i16": "Int16", "u32": "Int64", "i32": "Int32", "u64": "UInt64",
                   "i64": "Int64", "f32": "Float", "f64": "Double", "bool": "Boolean",
                   "text": "String"}


def listed(path):
    rows = json.loads(mbgated("-c", path, "--map=json").stdout)
    assert len({row["tag"] for row in rows}) == len(rows)
    return {row["tag"]: row for row in rows}


def exactly(kind, value):
    """As the bytes of its type, so that each way out may spell a number as it likes."""
    if kind == "text":
        return value
    return struct.pack(">" + FORMATS[kind], float(value) if kind[0] == "f" else int(value))


def telemetry(admin, cleanup, *patterns):
    """The tags with which the publisher's stream opens."""
    lines = subscribe(admin, cleanup, *patterns)[1]
    return [line for line in itertools.takewhile(lambda line: line.get("kind") != "ready", lines)
            if "tag" in line]


def idle_line():
    return {"name": "idle", "tcp": f"127.0.0.1:{free_port()}"}


@pytest.fixture
def plant(make_rig, folder, cleanup, start_gateway):
    """Two tables, views, routes, and two maps that have every tag between them."""
    rig = make_rig("heater", "bus,tcp,mbap,0,8N1,meter=sinclair@1")
    (folder / "meter.csv").write_text(METER)
    rig.device("meter").update(driver="generic", table=2,
                               options={"points": str(folder / "meter.csv")})
    rig.sim.set("meter", "holding", 45, *struct.unpack(f">{len(METER_DATA) // 2}H", METER_DATA))
    rig.config["lines"].append(idle_line())
    rig.config["routes"] = [{"units": "30-39", "line": "idle"}]
    site = Site(folder, cleanup, start_gateway)
    site.start(rig.config, tags=["*", "gateway"])
    site.tags = listed(site.gateway.path)
    rig.config["maps"] = []
    for unit, names in enumerate([list(site.tags)[::2], list(site.tags)[1::2]], 20):
        path = folder / f"map{unit}.csv"
        path.write_text("address,tag\n" + "".join(f"{10 * n},{name}\n"
                                                  for n, name in enumerate(names)))
        rig.config["maps"].append({"unit": unit, "file": str(path), "addressing": "wire"})
    assert site.gateway.reload()
    wait_until(lambda: "unread" not in {point["quality"] for point in site.admin.json("get", "*")
                                        if point["access"] != "w"}, "every point to be read")
    return site


def test_every_tag_has_one_name_type_and_value_on_every_way_out(plant, cleanup):
    admin, gateway, tags = plant.admin, plant.gateway, plant.tags
    assert {"gateway.table2_uptime", "gateway.meter_state", "meter.u64"} <= set(tags)
    readable = {name for name, row in tags.items()
                if row["access"] != "w" and row["source"] != "command"}
    steady = {name for name in readable if not re.fullmatch(RESTLESS, name)}
    expected = {name: exactly(tags[name]["type"], gateway.read(name)) for name in steady}
    assert expected["meter.u64"] == b"\xff" * 8 and expected["meter.text"] == "abc"

    def agrees(points, names):
        assert sorted(point["tag"] for point in points) == sorted(names)
        for point in points:
            row = tags[point["tag"]]
            for key in {"type", "unit", "address", "reference", "access"} & set(point):
                assert point[key] == row[key], point
            if point["tag"] in steady:
                assert exactly(row["type"], point["value"]) == expected[point["tag"]], point

    agrees(admin.json("get", "*"), tags)
    agrees(telemetry(admin, cleanup, "*", "gateway"), readable)
    agrees(list(map(json.loads, admin.run("watch", "*", "--json", "--count", str(len(tags)))
                    .stdout.splitlines())), tags)

    of_devices = {name for name in tags if not name.startswith("gateway.")}
    agrees([point for device in ("heater", "meter") for point in
            json.loads(admin.fetch(f"/api/v1/devices/{device}").text)["points"]], of_devices)
    samples = re.findall(r'(?m)^mbgate_point_\w+\{device="(\w+)",point="(\w+)"'
                         r'(?:,text="(.*)")?.*\} (.*)', admin.fetch("/metrics").text)
    agrees([{"tag": f"{device}.{point}", "value": text or value}
            for device, point, text, value in samples], of_devices & readable)

    plant.publish()
    plant.wait_for_status("online")
    agrees([{"tag": name, "value": plant.points(name)[-1]["value"]} for name in readable], readable)

    agrees([{"tag": row["source"], "type": row["type"],
             "value": gateway.read(name) if row["source"] in steady else None}
            for name, row in gateway.tags.items() if name.startswith("map")], tags)

    plant.keys.update(format="sparkplug", group="g")
    assert gateway.reload()
    host = Host(plant)
    host.wait_for_devices(None, "heater", "meter")
    metrics = {f"{device or 'gateway'}.{name}": metric for device, born in host.live.items()
               for name, metric in born.items() if name not in ("bdSeq", "Node Control/Rebirth")}
    agrees([{"tag": name, "value": metric["value"]} for name, metric in metrics.items()], readable)
    assert {name: metric["type"] for name, metric in metrics.items()} == {
        name: SPARKPLUG_TYPES[tags[name]["type"]] for name in readable}


def test_every_export_has_every_tag_in_its_place(plant):
    admin = plant.admin
    expected = {(re.sub(r"(?<=\.)(.*)\.", r"\1-", name), row["unit"], row["address"], row["type"])
                for name, row in listed(plant.gateway.path).items()}
    # In a map a bool takes a whole register.
    imported = {(name, unit, address, "u16" if kind == "bool" and unit >= 20 else kind)
                for name, unit, address, kind in expected}

    def rows(path):
        return csv.DictReader(io.StringIO(admin.fetch(path).text.removeprefix("\ufeff")))

    assert {(row["tag"], row["unit"], row["address"], row["type"]) for row in rows("/map.csv")} == {
        (name, str(row["unit"]), str(row["address"]), row["type"])
        for name, row in plant.gateway.tags.items()}
    files = json.loads(admin.fetch("/api/v1/exports").text)["exports"]
    assert imported == {
        (row["Tag Name"], file["unit"], int(row["Address"][1:6]) - 1,
         KEPWARE_TYPES[row["Data Type"]])
        for file in files if file["product"] == "Kepware" for row in rows("/" + file["path"])}
    path, = [file["path"] for file in files if file["product"] == "Ignition"]
    assert imported == {
        (f"{group['name']}.{tag['name']}", int(unit), int(address) - 1, IGNITION_TYPES[kind])
        for group in json.loads(admin.fetch("/" + path).text)["tags"] for tag in group["tags"]
        for unit, kind, address in re.findall(r"\](\d+)\.([A-Z]+(?:_64)?)(\d+)",
                                              tag["opcItemPath"])}
    # FUXA's file has the tables alone, and FUXA has no type for text or u64.
    assert {(name, row["unit"], row["address"], "u16" if row["type"] == "bool" else row["type"])
            for name, row in plant.tags.items() if row["type"] not in ("text", "u64")} == {
        (name, int(connection["property"]["slaveid"]), int(tag["address"]) - 1,
         FUXA_TYPES[tag["type"]])
        for connection in json.loads(admin.fetch("/export/fuxa.json").text)
        for name, tag in connection["tags"].items()}


@pytest.mark.parametrize("map_unit, table", [(20, 255), (255, 0)])
def test_a_bridge_serves_block_0_through_a_map(start_gateway, folder, map_unit, table):
    (folder / "map.csv").write_text("address,tag\n0,gateway.check_value\n2,gateway.uptime\n")
    config = {"lines": [idle_line()], "routes": [{"units": "1-10", "line": "idle"}],
              "maps": [{"unit": map_unit, "file": str(folder / "map.csv")}]}
    admin, gateway = Admin(config, folder), start_gateway(config)
    assert gateway.read(f"map{map_unit}.gateway.check_value") == 123456
    assert gateway.read(f"map{map_unit}.gateway.uptime") < 600
    assert gateway.read("gateway.check_value") == 123456
    assert admin.point("gateway.uptime")["unit"] == table


def test_the_check_of_a_pattern_says_what_the_publisher_does(make_rig, folder, cleanup,
                                                             start_gateway):
    site = Site(folder, cleanup, start_gateway)
    site.start(make_rig("heater").config)
    outcomes = set()
    for pattern in ["*.uptime", "*.upt*", "*_requests", "gateway.upt*", "*", "heater", "heater.run",
                    "heater.reset_parameters", "*_state", "[g]ateway.clie*"]:
        site.keys["tags"] = [pattern]
        site.gateway.reload()
        complains = f'"{pattern}"' in mbgated("--check", "-c", site.gateway.path).stderr
        assert complains == (not telemetry(site.admin, cleanup, pattern)), pattern
        outcomes.add((pattern, complains))
    assert {("*.uptime", False), ("*.upt*", True)} <= outcomes
