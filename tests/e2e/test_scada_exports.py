"""The files for SCADA programs, read as those read them. tests/scada has the real FUXA."""

import csv
import io
import json
import re
import struct

import pytest

from admin import start, start_hostile
from gateway import config_text, mbgated

KEPWARE = {"Word": "H", "Short": "h", "DWord": "I", "Long": "i", "QWord": "Q", "LLong": "q",
           "Float": "f", "Double": "d", "Boolean": "?", "String": "s"}
IGNITION = {"HRUS": "H", "HR": "h", "HRUI": "I", "HRI": "i", "HRUI_64": "Q", "HRI_64": "q",
            "HRF": "f", "HRD": "d", "C": "?", "HRS": "s"}
OURS = {"u16": "H", "i16": "h", "u32": "I", "i32": "i", "u64": "Q", "i64": "q", "f32": "f",
        "f64": "d", "bool": "?", "text": "s"}


def kepware_tags(text, unit):
    """Each as (name, unit, wire address, struct's code, length of a text, writable)."""
    for row in csv.DictReader(io.StringIO(text)):
        assert None not in row and None not in row.values()
        area, number, length = re.fullmatch(r"([04])(\d{5})(?:\.(\d+)H)?", row["Address"]).groups()
        assert (area == "0") == (row["Data Type"] == "Boolean")
        yield (row["Tag Name"], unit, int(number) - 1, KEPWARE[row["Data Type"]], int(length or 0),
               row["Client Access"] == "R/W")


def ignition_tags(text):
    folders = json.loads(text)["tags"]
    assert len({folder["name"] for folder in folders}) == len(folders)
    for folder in folders:
        for tag in folder["tags"]:
            unit, designator, number, length = re.fullmatch(
                r"ns=1;s=\[mbgate](\d+)\.([A-Z]+(?:_64)?)(\d+)(?::(\d+))?",
                tag["opcItemPath"]).groups()
            yield (f"{folder['name']}.{tag['name']}", int(unit), int(number) - 1,
                   IGNITION[designator], int(length or 0), not tag["readOnly"])


def mapped_tags(gateway):
    return sorted((tag, row["unit"], row["address"], OURS[row["type"]],
                   2 * row["words"] * (row["type"] == "text"), "w" in row["access"])
                  for tag, row in gateway.tags.items())


@pytest.mark.parametrize("order", ["high-first", "low-first"])
def test_every_tag_is_there_and_the_printed_settings_read_it_right(make_rig, order):
    rig = make_rig()
    rig.config["server"]["word_order"] = order
    rig.device("oven")["table"] = 2
    admin, gateway, _ = start(rig, wait=False)
    runs = [mbgated("-c", gateway.path, *flags) for flags in (
        ["--map=kepware"], ["--map=kepware", "--unit", "2"], ["--map=ignition"])]
    offers = json.loads(admin.fetch("/api/v1/exports").text)["exports"]
    assert len(offers) == 4 and "--unit picks one of: 1 2" in runs[0].stderr
    for run, offer in zip(runs, offers):
        assert admin.fetch("/" + offer["path"]).text.replace("\r", "") == run.stdout
        assert run.stderr.endswith("\n".join(offer["notes"]) + "\n")
        assert f"not tried in {offer['product']}" in run.stderr

    files = [list(kepware_tags(runs[0].stdout, 1)), list(kepware_tags(runs[1].stdout, 2)),
             list(ignition_tags(runs[2].stdout))]
    assert sorted(files[0] + files[1]) == sorted(files[2]) == mapped_tags(gateway)
    for run, tags in zip(runs, files):
        _, unit, address, code, *_ = next(tag for tag in tags if tag[0].endswith("check_value"))
        words = gateway.words(address, 2, unit)
        if re.search("DWord Low: Enable|Reverse Word Order: on", run.stderr):
            words.reverse()
        assert struct.unpack(">" + code, struct.pack(">2H", *words)) == (123456,)

    ranges = {f"{folder['name']}.{tag['name']}": (tag.get("engLow"), tag.get("engHigh"))
              for folder in json.loads(runs[2].stdout)["tags"] for tag in folder["tags"]}
    assert ranges == {tag: (None, None) if row["type"] == "bool" else (row["min"], row["max"])
                      for tag, row in gateway.tags.items()}
    assert ranges["heater.control_input_override"][1] == 100

    assert admin.fetch("/export/kepware-3.csv").status == 404
    for flags in ["--map=kepware", "--unit=3"], ["--map=kepware", "--unit="], ["--map", "--unit=1"]:
        result = mbgated("-c", gateway.path, *flags)
        assert result.returncode == 64 and "--unit" in result.stderr and not result.stdout


def test_odd_names_and_texts_cannot_break_a_file(make_rig):
    admin, gateway, _ = start_hostile(make_rig)
    text = admin.fetch("/export/kepware-1.csv").text
    tags = sorted(kepware_tags(text, 1))
    assert tags == sorted(ignition_tags(admin.fetch("/export/ignition.json").text))
    assert sorted(tag[1:] for tag in tags) == sorted(tag[1:] for tag in mapped_tags(gateway))
    assert all(re.fullmatch(r"\w+\.[^\W_][\w-]*", tag[0]) for tag in tags)
    [connection] = json.loads(admin.fetch("/export/fuxa.json").text)
    assert {tag[0] for tag in tags} - set(connection["tags"]) == {"odd.big", "odd.label"}
    for row in csv.reader(io.StringIO(text)):
        assert all(cell.isprintable() and not cell.startswith(tuple("=+-@")) for cell in row)


def test_a_map_is_exported_as_far_as_a_driver_can_read_it(make_rig, folder):
    (folder / "plc.csv").write_text(
        "address,tag,type,scale,table,word order\n0,heater.output_voltage,i16,0.1,input\n"
        "1:3,heater.fuse_fault,bool\n2,heater.stop_output,bool,,discrete\n"
        "4,heater.output_current,f32,,,CDAB\n6,heater.output_power,bcd16\n")
    rig = make_rig("heater")
    rig.config["maps"] = [{"unit": 2, "file": str(folder / "plc.csv")}]
    path = rig.start(wait=False).path
    kepware = mbgated("-c", path, "--map=kepware", "--unit=2")
    rows = list(csv.reader(io.StringIO(kepware.stdout)))[1:]
    assert [row[:3] for row in rows] == [
        ["map2.heater-output_voltage", "300001", "Short"],
        ["map2.heater-fuse_fault", "400002.3", "Boolean"],
        ["map2.heater-stop_output", "100003", "Boolean"]]
    assert "scale 0.1" in rows[0][15] and "byte order: 2." in kepware.stderr
    tags = json.loads(mbgated("-c", path, "--map=ignition").stdout)["tags"][-1]["tags"]
    assert [tag["opcItemPath"].split("]")[1] for tag in tags] == ["2.IR1", "2.HR2.3", "2.DI3"]


@pytest.mark.parametrize("order, ending", [("high-first", ""), ("low-first", "MLE")])
def test_fuxa_gets_a_connection_for_each_table_and_is_told_what_it_lacks(make_rig, order, ending):
    types = {"u16": "UInt16", "bool": "UInt16", "i16": "Int16", "u32": "UInt32" + ending,
             "f32": "Float32" + ending}
    rig = make_rig()
    rig.config["server"].update(word_order=order, unit=7)
    rig.device("chiller")["table"] = 2
    admin, gateway, _ = start(rig, wait=False)
    run = mbgated("-c", gateway.path, "--map=fuxa")
    assert admin.fetch("/export/fuxa.json").text == run.stdout
    connections = json.loads(run.stdout)
    assert [(each["property"]["slaveid"], each["property"]["address"]) for each in connections] == [
        (unit, f"127.0.0.1:{gateway.port}") for unit in "27"]
    assert {name: (int(each["property"]["slaveid"]), int(tag["address"]) - 1, tag["type"])
            for each in connections for name, tag in each["tags"].items()} == {
        name: (row["unit"], row["address"], types[row["type"]])
        for name, row in gateway.tags.items() if row["type"] != "text"}
    texts = [name for name, row in gateway.tags.items() if row["type"] == "text"]
    assert f": {len(texts)} ({texts[0]}, " in run.stderr and run.stderr.startswith("Warning: ")

    rig.config["server"]["on_stale"] = "mark"
    assert gateway.reload()
    marked = mbgated("-c", gateway.path, "--map=fuxa")
    assert marked.stdout == run.stdout and "Warning" not in marked.stderr


@pytest.mark.parametrize("listen, address", [
    (["[::1]:1502", "127.0.0.2:1503"], "127.0.0.2:1503"), (["0.0.0.0:1504"], "127.0.0.1:1504")])
def test_fuxa_is_given_an_address_that_it_can_use(folder, listen, address):
    (folder / "site.conf").write_text(config_text({"server": {"listen": listen}}))
    run = mbgated("-c", folder / "site.conf", "--map=fuxa")
    assert json.loads(run.stdout)[0]["property"]["address"] == address and address in run.stderr
