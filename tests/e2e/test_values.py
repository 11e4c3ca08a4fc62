"""Stock clients read engineering values from all five devices, and their setpoints arrive."""

import math
import re
import subprocess

import pytest
from pytest import approx

from gateway import outcome, wait_until

# device, space, address, raw words; tag, engineering value
READINGS = [
    ("heater", "holding", 0x100, [1732], "output_voltage", 173.2),
    ("heater", "holding", 0x102, [1234], "output_power", 12.34),
    ("heater", "holding", 0x103, [815], "heater_resistance", 8.15),
    ("heater", "holding", 0x300, [-1], "power_override", -1),
    ("heater", "holding", 0x301, [505], "soft_start_override", 50.5),
    ("chiller", "input", 0x30, [-123], "ch1_temperature", -12.3),
    ("chiller", "input", 0x35, [-5], "ch2_pressure", -0.05),
    ("chiller", "input", 0x36, [450], "ch1_flow", 45),
    ("ssa", "holding", 17, [4100], "forward_power", 4100),
    ("ssa", "holding", 16, [471], "drive_power", -5.5 + 0.5 * 16 / 33),
    ("ssa", "holding", 3, [2125], "drain_voltage", 40.5),
    ("ssa", "holding", 81, [73], "final_amplifier_3_current_2", 7.3),
    ("ssa", "holding", 185, [130], "water_flow_lower_limit", 13),
    ("heatpump", "holding", 118, [-20], "outdoor_temperature", -20),
    ("heatpump", "holding", 14, [-15], "electric_heater_on_temperature", -15),
    ("heatpump", "holding", 43, [35], "power_limit", 3.5),
    ("oven", "input", 100, [-255], "temperature", -25.5),
    ("oven", "input", 132, [345, 12], "energy", 12345),
    ("oven", "input", 112, [0x0A1E], "auto_stop_remaining", 630),
]

# tag, value; the write that the device must receive
SETPOINTS = [
    ("heater.control_input_override", 42.5, (6, 0x306, [425])),
    ("chiller.ch1_setpoint", 23.4, (6, 0x40, [234])),
    ("ssa.drain_voltage", 40, (6, 3, [2100])),
    ("heatpump.electric_heater_on_temperature", -12, (16, 14, [65524])),
    ("oven.setpoint", -10.5, (6, 0, [65431])),
]


def mbpoll(gateway, tag, *values):
    command = ["mbpoll", "-1", "-0", "-q", "-o", "10", "-p", str(gateway.port), "-t", "4:float",
               "-B", "-r", str(gateway.tags[tag]["address"]), "127.0.0.1", "--", *map(str, values)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_mbpoll_and_pymodbus_read_engineering_values(make_rig):
    rig = make_rig()
    for device, space, address, words, _, _ in READINGS:
        rig.sim.set(device, space, address, *words)
    gateway = rig.start()
    for device, _, _, _, point, value in READINGS:
        tag = f"{device}.{point}"
        assert gateway.read(tag) == approx(value), tag
        assert float(re.search(r"\]:\s+(\S+)", mbpoll(gateway, tag))[1]) == approx(value, 1e-5), tag
    assert not any(rig.sim.writes(device["name"]) for device in rig.config["devices"])


@pytest.mark.parametrize("client", ["mbpoll", "pymodbus"])
def test_a_setpoint_written_to_each_device_arrives(running, client):
    gateway, sim = running()
    sim.control("chiller", "remote", 1)
    for tag, value, write in SETPOINTS:
        if client == "mbpoll":
            mbpoll(gateway, tag, value)
        else:
            assert gateway.write(tag, value) == 0, tag
        assert sim.writes(tag.split(".")[0]) == [write]
        assert gateway.read(tag) == approx(value)


def test_every_block_reads_whole_and_every_plain_point_shows_its_register(make_rig):
    rig = make_rig()
    gateway = rig.start()
    for block in range(6):
        for start in range(0, 1000, 125):
            assert len(gateway.words(1000 * block + start, 125)) == 125
    checked = 0
    for tag, row in gateway.tags.items():
        source = re.fullmatch(r"(\w+):(\d+)(?:\.(\d+))?", row["source"])
        if not source or row["type"] == "text" or "Ethernet" in row["description"]:
            continue
        raw = rig.sim.get(tag.split(".")[0], source[1], int(source[2]))[0]
        value = gateway.read(tag)
        if source[3]:
            assert value == raw >> int(source[3]) & 1, tag
        elif tag != "heatpump.power":
            signed = raw - 65536 * (raw > 32767 and row["type"][0] != "u")
            assert any(value == approx(signed * scale) for scale in (1, 0.1, 0.01)), tag
        checked += 1
    assert checked > 500


def test_the_power_unit_follows_the_rated_current(make_rig):
    rig = make_rig("heater")
    rig.device("heater")["options"]["rated_current"] = 500
    rig.sim.set("heater", "holding", 0x102, 1234)
    assert rig.start().read("heater.output_power") == approx(123.4)


def test_values_that_a_device_cannot_give_are_nan(make_rig):
    rig = make_rig("heater", "ssa")
    rig.sim.set("heater", "holding", 0x103, 0)
    rig.sim.set("ssa", "holding", 16, 227)
    gateway = rig.start()
    assert math.isnan(gateway.read("heater.heater_resistance"))
    assert math.isnan(gateway.read("ssa.drive_power"))


def test_a_value_outside_the_manuals_range_is_still_served(make_rig):
    rig = make_rig("heater")
    rig.sim.set("heater", "holding", 0x10B, 1100)
    assert rig.start().read("heater.control_input") == 110


def test_yamato_temperatures_follow_the_live_decimals_in_both_directions(running):
    gateway, sim = running("oven", slow_poll_ms=600000)
    assert gateway.read("oven.setpoint") == 65
    sim.set("oven", "input", 101, 0)
    gateway.wait_for("oven.decimals", 0)
    # The slowly polled setpoint is read again, and never shown at ten times its value.
    wait_until(lambda: gateway.read_outcome("oven.setpoint") == 0)
    assert gateway.read("oven.setpoint") == 65
    assert gateway.write("oven.setpoint", 120) == 0
    sim.set("oven", "input", 101, 1)
    assert gateway.write("oven.setpoint", 130) == 0
    assert sim.writes("oven") == [(6, 0, [120]), (6, 0, [1300])]


def test_sinclair_in_tenths_is_degraded_with_one_warning_until_the_option_is_set(make_rig):
    rig = make_rig("heatpump")
    rig.sim.control("heatpump", "tenths", 1)
    gateway = rig.start()
    rig.wait_for_requests("heatpump", 9)
    assert gateway.state("heatpump") == "degraded"
    assert len(gateway.log_lines("sensor_resolution")) == 1

    gateway.device("heatpump")["options"]["sensor_resolution"] = 0.1
    assert gateway.reload()
    gateway.wait_for_state("heatpump", "online")
    assert gateway.read("heatpump.outdoor_temperature") == approx(-7)
    assert gateway.read("heatpump.tank_setpoint") == 50


def test_low_word_first_applies_to_reads_writes_and_block_0(make_rig):
    rig = make_rig("heater")
    rig.config["server"]["word_order"] = "low-first"
    rig.sim.set("heater", "holding", 0x100, 1732)
    gateway = rig.start()
    assert gateway.words(4, 2) == [0x2000, 0x47F1]
    assert gateway.words(1000, 2) == gateway.encode("heater.output_voltage", 173.2)[::-1]
    assert gateway.write_words(1010, gateway.encode("heater.output_voltage", 12.3)[::-1]) == 0
    assert rig.sim.writes("heater") == [(6, 0x306, [123])]


def test_polls_are_the_fewest_requests_within_each_devices_limits(running):
    gateway, sim = running()
    expected = {
        "heater": {(3, 0x100, 10), (3, 0x10A, 10), (3, 0x114, 8),
                   (3, 0x300, 10), (3, 0x30A, 7), (3, 0x311, 4)},
        "chiller": {(4, 0x30, 20)},
        "ssa": {(3, 1, 112), (3, 113, 83)},
        "heatpump": {(1, 8, 184), (3, 2, 42), (3, 117, 27)},
        "oven": {(3, 0, 30), (3, 1005, 25), (3, 6000, 5), (4, 100, 17), (4, 130, 7)},
    }
    for device, reads in expected.items():
        assert {(r.function, r.address, r.count) for r in sim.requests(device)} == reads


def test_settings_are_polled_at_the_slow_interval(make_rig):
    rig = make_rig("heater")
    rig.device("heater")["slow_poll_ms"] = 600000
    rig.start()
    rig.wait_for_requests("heater", 15)
    assert sorted(request.address for request in rig.sim.requests("heater")
                  if request.address in (0x300, 0x311)) == [0x300, 0x311]


def test_a_bool_is_a_word_a_coil_and_a_discrete_input(running):
    gateway, sim = running("chiller")
    client = gateway.client
    assert gateway.read("chiller.run") == 1
    for read in client.read_coils, client.read_discrete_inputs:
        bits = read(1000, 60, slave=1).bits[:60]
        assert [offset for offset, bit in enumerate(bits) if bit] == [40, 53, 54]
    assert client.read_input_registers(1000, 125, slave=1).registers == gateway.words(1000, 125)
    assert outcome(client.read_coils(1990, 20, slave=1)) == 2
