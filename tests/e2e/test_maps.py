"""Maps, FC22 and FC23 through the real daemon, with pymodbus and libmodbus as clients."""

import csv
import io
import json
import subprocess

import pytest

from admin import Admin
from gateway import PATIENCE, ROOT, mbgated, outcome, wait_until
from simulator import BUILD

EXAMPLE = ROOT / "conf/plc.csv"
MAP, HEATER = 2, 11
STALE = 0x8000


class Pymodbus:
    """Each call gives the words read, or the exception code."""

    def __init__(self, gateway):
        self.client = gateway.client

    @staticmethod
    def _result(reply):
        return outcome(reply) or getattr(reply, "registers", [])

    def read(self, unit, address, count):
        return self._result(self.client.read_holding_registers(address, count, slave=unit))

    def mask(self, unit, address, and_mask, or_mask):
        return self._result(self.client.mask_write_register(
            address=address, and_mask=and_mask, or_mask=or_mask, unit=unit))

    def exchange(self, unit, address, count, write_address, *words):
        return self._result(self.client.readwrite_registers(
            read_address=address, read_count=count, write_address=write_address,
            write_registers=list(words), unit=unit))


class Libmodbus:
    """The same calls."""

    def __init__(self, gateway):
        self.port = gateway.port

    def __getattr__(self, action):
        def call(unit, *numbers):
            command = BUILD / "tests/peers/libmodbus-client", self.port, unit, action, *numbers
            words = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True,
                                   timeout=PATIENCE, text=True).stdout.split()
            return int(words[1]) if words[:1] == ["exception"] else list(map(int, words))
        return call


def with_map(rig, text):
    path = rig.sim.directory / "map.csv"
    path.write_text(text)
    rig.config["maps"] = [{"unit": MAP, "file": str(path)}]
    return path


@pytest.mark.parametrize("kind", [Pymodbus, Libmodbus])
def test_a_plc_runs_the_example_map_with_one_request_a_scan(make_rig, kind):
    rig = make_rig()
    with_map(rig, EXAMPLE.read_text())
    gateway, sim = rig.start(), rig.sim
    plc = kind(gateway)
    sim.control("chiller", "remote", 1)
    sim.set("heater", "holding", 0x100, 2304)
    wait_until(lambda: plc.read(MAP, 12, 1) == [2304], "the heater's voltage")

    setpoints = [425, 215, 225, 55, 0, 1234]
    words = plc.exchange(MAP, 0, 80, 60, *setpoints)
    assert words[60:66] == setpoints and words[1] == 5 and words[10:60:10] == [2] * 5
    assert words[44] == 65536 - 70 and words[3:10] == [0] * 7
    assert sim.get("heater", "holding", 0x306, 1) == [425]
    assert sim.get("chiller", "input", 0x40, 2) == [215, 225]
    assert sim.get("heatpump", "holding", 13, 1) == [55]
    assert sim.get("oven", "holding", 0, 1) == [1234]

    assert plc.exchange(MAP, 0, 80, 60, 100, 215, 225, 99) == 3
    assert plc.exchange(MAP, 500, 1, 60, 100) == 2
    assert sim.get("heater", "holding", 0x306, 1) == [425]

    sim.line("chiller", "unplug")
    gateway.wait_for_state("chiller", "offline")
    words = plc.read(MAP, 0, 80)
    assert words[20:30] == [4, 3] + [STALE] * 6 + [65535] * 2 and words[60:62] == [425, STALE]
    assert plc.exchange(MAP, 0, 80, 60, *words[60:66]) == 3


@pytest.mark.parametrize("kind", [Pymodbus, Libmodbus])
def test_fc22_and_fc23_work_on_the_table_a_view_and_a_map(make_rig, kind):
    rig = make_rig("heater")
    with_map(rig, "address,tag,type,scale\n0,heater.control_input_override,i16,0.1\n")
    gateway, sim = rig.start(), rig.sim
    client = kind(gateway)
    assert client.exchange(1, 1010, 2, 1010, 0x4248, 0) == [0x4248, 0]
    assert client.exchange(HEATER, 0x306, 1, 0x306, 0x112) == [0x112]
    assert client.mask(HEATER, 0x306, 0xFFF2, 0x0005) == []
    assert client.mask(MAP, 0, 0xFF0F, 0x0020) == []
    assert client.mask(1, 1020, 0xFFFE, 1) == []
    assert client.mask(MAP, 0, 0x0FFF, 0x1000) == 3
    assert [(address, values[0]) for _, address, values in sim.writes("heater")] == [
        (0x306, 500), (0x306, 0x112), (0x306, 0x117), (0x306, 0x127), (784, 1)]


def test_the_example_is_sound_and_the_tag_list_has_its_rows(folder):
    config = folder / "site.conf"
    config.write_text(f'@include "{ROOT}/conf/example.conf"\n'
                      f'maps = ( {{ unit = 2; file = "{EXAMPLE}"; }} );\n')
    checked = mbgated("-c", config, "--check")
    assert (checked.returncode, checked.stderr) == (0, "")
    tags = json.loads(mbgated("-c", config, "--map=json").stdout)
    listed = {row["address"]: row for row in tags if row["unit"] == MAP}
    with EXAMPLE.open() as example:
        assert {int(row["address"]): row["tag"] for row in csv.DictReader(example)} == {
            address: row["source"] for address, row in listed.items()}
    assert max(row["address"] + row["words"] for row in listed.values()) <= 125
    assert listed[60] | {"description": None} == {
        "tag": "map2.heater.control_input_override", "unit": 2, "address": 60, "reference": 400061,
        "type": "i16", "words": 1, "access": "rw", "units": "0.1 %", "min": -10, "max": 1000,
        "source": "heater.control_input_override", "description": None}
    assert listed[60]["description"].endswith("; scale 0.1; stale code -32768")


def test_a_long_map_is_listed_whole_and_each_name_once(make_rig):
    rig = make_rig("heater")
    with_map(rig, "address,tag,table\n" + "".join(f"{n},heater.stop_output,discrete\n"
                                                  for n in range(401)))
    admin = Admin(rig.config, rig.sim.directory)
    gateway = rig.start()
    text = admin.fetch("/map.csv").text
    assert text == mbgated("-c", gateway.path, "--map").stdout
    rows = [row for row in csv.DictReader(io.StringIO(text)) if row["unit"] == "2"]
    assert len({row["tag"] for row in rows}) == len(rows) == 401
    assert (rows[-1]["reference"], rows[-1]["access"]) == ("100401", "r")


def test_a_reload_reads_the_file_again_and_says_what_changed(make_rig):
    rig = make_rig("heater")
    gateway = rig.start()
    rig.sim.set("heater", "holding", 0x100, 2304)
    path = with_map(rig, "address,tag,type,scale\n0,heater.output_voltage,i16,0.1\n")
    assert gateway.reload() and gateway.log_lines("map 2 added")
    wait_until(lambda: gateway.words(0, unit=MAP) == [2304])
    assert gateway.reload() and not gateway.log_lines("map 2 changed")

    path.write_text(path.read_text() + "1,gateway.heater_state\n")
    assert gateway.reload() and gateway.log_lines("map 2 changed")
    assert gateway.words(0, 2, MAP) == [2304, 2] and not gateway.log_lines("NO LONGER")

    path.write_text("address,tag,type\n0,heater.output_volts,i16\n")
    assert not gateway.reload() and gateway.words(0, unit=MAP) == [2304]
    assert gateway.log_lines(r"map.csv:2: .*the nearest is heater.output_voltage")

    path.write_text("address,tag,type\n0,heater.output_voltage,i16\n")
    assert gateway.reload() and gateway.words(0, unit=MAP) == [230]
    assert gateway.log_lines("warning: .*address 0 of map 2 NO LONGER has heater.output_voltage")

    del rig.config["maps"]
    assert gateway.reload() and gateway.log_lines("map 2 removed")
    assert Pymodbus(gateway).read(MAP, 0, 1) == 0x0A


def test_the_status_names_the_row_that_fails_reads(make_rig):
    rig = make_rig("heater")
    path = with_map(rig, "address,tag,type,stale\n0,heater.output_voltage,i16,-1\n"
                         "1,heater.stop_output\n2,gateway.heater_state\n")
    admin = Admin(rig.config, rig.sim.directory)
    gateway = rig.start()
    sound = {"unit": 2, "file": str(path), "rows": 3, "coded": 0, "failing": 0, "cause": None}
    assert admin.json("status")["maps"] == [sound]

    rig.sim.line("heater", "unplug")
    gateway.wait_for_state("heater", "offline")
    cause = "heater.stop_output is stale, and row 3 has no stale code"
    assert Pymodbus(gateway).read(MAP, 0, 3) == 0x0B
    assert admin.json("status")["maps"] == [sound | {"coded": 1, "failing": 1, "cause": cause}]
    assert cause in admin.run("status").stdout
    assert 'mbgate_map_failing_rows{unit="2"} 1\n' in admin.fetch("/metrics").text
