"""The generic driver, between a pymodbus client and a pymodbus server."""

import math
import shutil
import time

import pytest

from gateway import ROOT, config_text, mbgated, outcome, wait_until
from listed_meter import (COILS, DISCRETE, HOLDING, ILLEGAL_ADDRESS, ILLEGAL_VALUE, INPUT,
                          NO_ANSWER, VIEW, configuration, words)


def swap_bytes(registers):
    return [register >> 8 | register << 8 & 0xFF00 for register in registers]


def test_the_example_list_reads_every_kind_of_point(meter, serve):
    meter.setValues(INPUT, 0, words("f", 230.5) + words("f", 1.25) + words("i", -12345)[::-1]
                    + words("Q", 2**63 + 1) + [0x8000, 0b10])
    meter.setValues(INPUT, 20, words("12s", b"SN-0042"))
    meter.setValues(HOLDING, 0, [160, 8])
    meter.setValues(DISCRETE, 0, [1])
    gateway = serve((ROOT / "conf/meter.csv").read_text(encoding="utf-8"))
    values = {tag[2:]: gateway.read(tag) for tag in gateway.tags if tag.startswith("m.")}
    assert math.isnan(values.pop("temperature"))
    assert values == {
        "voltage": 230.5, "current": 1.25, "power": -1234.5, "energy": 2**63 + 1, "overload": 0,
        "phase_lost": 1, "serial_number": "SN-0042", "current_limit": 16, "backlight": 1,
        "relay": 0, "door_open": 1}
    meter.setValues(INPUT, 10, words("h", -55))
    gateway.wait_for("m.temperature", -5.5)
    assert meter.writes() == []


def test_wide_types_are_written_and_read_in_all_byte_orders(meter, serve):
    types = {"u32": ("I", 2**32 - 2), "i32": ("i", -2**31 + 1), "u64": ("Q", 2**64 - 2),
             "i64": ("q", -2**62 - 1), "f32": ("f", -1234.5), "f64": ("d", math.pi)}
    orders = {"ABCD": list, "CDAB": lambda w: w[::-1], "BADC": swap_bytes,
              "DCBA": lambda w: swap_bytes(w[::-1])}
    cases = list(enumerate((type, order) for type in types for order in orders))
    gateway = serve("name,address,type,word order,access\n" + "".join(
        f"{type}_{order},{4 * index},{type},{order},rw\n" for index, (type, order) in cases))
    for index, (type, order) in cases:
        format, value = types[type]
        expected = orders[order](words(format, value))
        assert gateway.write(f"m.{type}_{order}", value) == 0
        assert meter.getValues(HOLDING, 4 * index, len(expected)) == expected
        assert meter.writes()[-1] == (16, 4 * index, len(expected))
        assert gateway.read(f"m.{type}_{order}") == value


def test_writes_are_checked_scaled_and_rounded(meter, serve):
    gateway = serve("name,address,type,scale,offset,min,max,access\n"
                    "setpoint,0,i16,0.1,-40,-50,60,rw\nfixed,1\ntotal,2,u32,0.01,,5,,rw\n")
    assert gateway.write("m.setpoint", 60.1) == ILLEGAL_VALUE
    assert gateway.write("m.setpoint", math.nan) == ILLEGAL_VALUE
    assert gateway.write("m.total", 4) == ILLEGAL_VALUE
    assert gateway.write("m.total", 5e7) == ILLEGAL_VALUE
    assert gateway.write("m.fixed", 1) == ILLEGAL_ADDRESS
    assert meter.writes() == []
    assert gateway.write("m.setpoint", -45.26) == 0
    assert gateway.write("m.total", 42949672.94) == 0
    assert meter.getValues(HOLDING, 0, 4) == words("h", -53) + [0] + words("I", 2**32 - 2)


def test_a_no_value_code_is_never_written(meter, serve):
    gateway = serve("name,address,scale,no value,access\nlimit,0,0.1,65535,rw\n")
    assert gateway.write("m.limit", 6553.5) == ILLEGAL_VALUE
    assert gateway.write_words(0, [65535], VIEW) == ILLEGAL_VALUE
    assert meter.writes() == []
    assert gateway.write("m.limit", 6553.4) == 0


def test_a_scaled_counter_takes_its_own_limit(meter, serve):
    gateway = serve("name,address,type,scale,max,access\nrate,0,u32,0.1,0.3,rw\n")
    assert gateway.write_words(0, [0, 3], VIEW) == 0
    assert gateway.write("m.rate", gateway.read("m.rate")) == 0
    assert gateway.write("m.rate", 0.301) == ILLEGAL_VALUE
    assert gateway.write_words(0, [0, 4], VIEW) == ILLEGAL_VALUE
    assert meter.getValues(HOLDING, 0, 2) == [0, 3]


def test_the_word_order_option_is_the_default(meter, serve):
    meter.setValues(HOLDING, 0, [1, 2])
    gateway = serve("name,address,type,word order\na,0,u32\nb,0,u32,ABCD\n", word_order="low-first")
    assert (gateway.read("m.a"), gateway.read("m.b")) == (0x20001, 0x10002)


def test_writing_a_bit_keeps_the_bits_that_the_device_holds_now(meter, serve):
    gateway = serve("name,address,access,word order\nfan,0:3,rw\nfault,0:0\nswapped,1:0,rw,BA\n")
    gateway.device("m")["poll_ms"] = 60000
    assert gateway.reload()
    meter.setValues(HOLDING, 0, [0xA001, 0x0002])
    assert gateway.write("m.fan", 1) == 0
    assert gateway.write("m.swapped", 1) == 0
    assert meter.getValues(HOLDING, 0, 2) == [0xA009, 0x0102]
    assert gateway.write_words(0, [0xA000], VIEW) == ILLEGAL_ADDRESS
    assert gateway.write_words(0, [0xA001], VIEW) == 0
    assert (gateway.read("m.fan"), gateway.read("m.fault")) == (0, 1)


def test_text_coils_and_write_only_points(meter, serve):
    gateway = serve("name,address,type,access,word order\n"
                    "label,0-2,text,rw\nturned,3-4,text,rw,BA\n"
                    "relay,7,coil,rw\nreset,50,u16,w\npreset,52,f32,w\n")
    assert gateway.write_words(gateway.tags["m.label"]["address"], words("6s", b"Pump1")) == 0
    assert gateway.write_words(gateway.tags["m.turned"]["address"], words("4s", b"abc")) == 0
    assert meter.getValues(HOLDING, 0, 5) == words("6s", b"Pump1") + words("4s", b"ba\0c")
    assert (gateway.read("m.label"), gateway.read("m.turned")) == ("Pump1", "abc")
    relay = gateway.tags["m.relay"]["address"]
    assert outcome(gateway.client.write_coil(relay, True, slave=1)) == 0
    assert meter.getValues(COILS, 7) == [True]
    assert (gateway.write("m.reset", 7), gateway.write("m.preset", 1.5)) == (0, 0)
    assert meter.getValues(HOLDING, 50, 4) == [7, 0] + words("f", 1.5)
    assert [request for request in meter.requests if request[1] >= 50] == [(6, 50, 1), (16, 52, 2)]
    assert gateway.read("m.reset") == 0 and math.isnan(gateway.read("m.preset"))


def test_only_the_listed_write_functions_are_used(meter, serve):
    gateway = serve("name,address,type,access\na,0,u16,rw\nb,0,coil,rw\n", write_functions=[15, 16])
    assert (gateway.write("m.a", 1), gateway.write("m.b", 1)) == (0, 0)
    assert meter.writes() == [(16, 0, 1), (15, 0, 1)]


def test_rows_that_share_a_register_all_keep_their_range(meter, serve):
    gateway = serve("name,address,type,access,min,max\nany,5,i16,rw\nsmall,5,u16,rw,0,300\n"
                    "top,5:15,bit,rw\nlow,5:0,bit,rw\n", table="holding")
    assert gateway.write("m.top", 1) == gateway.write("m.any", 301) == ILLEGAL_VALUE
    assert gateway.write_words(5, [999], VIEW) == ILLEGAL_VALUE
    assert meter.writes() == []
    assert gateway.write("m.low", 1) == 0


def test_a_raw_write_needs_a_listed_function_too(meter, serve):
    gateway = serve("name,address,table\nlevel,0,holding\n", write_functions=[5])
    gateway.device("m")["raw_writes"] = True
    assert gateway.reload()
    assert gateway.write_words(7, [1], VIEW) == 1
    assert meter.writes() == []


@pytest.mark.parametrize("options, reads", [
    ({}, {(0, 3), (5, 1), (20, 1)}),
    ({"max_gap": 2}, {(0, 6), (20, 1)}),
    ({"max_read": 2}, {(0, 1), (1, 2), (5, 1), (20, 1)}),
])
def test_reads_keep_to_the_limits(meter, serve, options, reads):
    serve("name,address,type\na,0\nb,1,f32\nc,5\nd,20\n", **options)
    assert {request[1:] for request in list(meter.requests)} == reads


def test_the_first_request_waits_for_the_pause(serve):
    began = time.monotonic()
    serve("name,address\na,0\n", connect_pause_ms=700)
    assert time.monotonic() - began >= 0.7


def test_the_view_shows_raw_registers_and_checks_writes(meter, serve):
    meter.setValues(HOLDING, 0, [215, 77])
    meter.setValues(INPUT, 0, [9])
    gateway = serve("name,address,scale,max,access\nsetpoint,0,0.1,30,rw\nlevel,input:0\n")
    assert gateway.words(0, 2, VIEW) == [215, 77]
    assert gateway.client.read_input_registers(0, 1, slave=VIEW).registers == [9]
    assert gateway.write_words(0, [301], VIEW) == ILLEGAL_VALUE
    assert gateway.write_words(1, [1], VIEW) == ILLEGAL_ADDRESS
    assert gateway.write_words(0, [300], VIEW) == 0
    assert gateway.read("m.setpoint") == 30
    assert meter.writes() == [(6, 0, 1)]


def test_values_go_stale_and_return(meter, serve):
    gateway = serve("name,address\na,0\n")
    meter.stop()
    wait_until(lambda: gateway.read_outcome("m.a") == NO_ANSWER, "a stale value")
    meter.setValues(HOLDING, 0, [5])
    meter.start()
    gateway.wait_for("m.a", 5)


def test_a_reload_takes_the_new_list_and_names_moved_tags(folder, meter, serve):
    meter.setValues(HOLDING, 0, [10, 20, 30])
    gateway = serve("name,address\na,0\nb,1\n")
    path = folder / "list.csv"

    path.write_text("Tag;Register\r\na;0\r\nb;1\r\n", encoding="utf-16")
    assert gateway.reload() and gateway.log_lines("no setting has changed")
    path.write_text("name,address,position\na,0\nnew,2,500\nb,1\n")
    assert gateway.reload() and not gateway.log_lines("MOVED")
    gateway.wait_for("m.new", 30)

    path.write_text("name,address\na,0\nnew,2\nb,1\n")
    assert gateway.reload()
    assert gateway.log_lines(r"warning: tag m\.b MOVED from address 1001 \(u16\) to 1002")
    gateway.wait_for("m.b", 20)

    path.write_text("name,address\na,0\nb,one\n")
    assert not gateway.reload()
    assert gateway.log_lines(r"list\.csv:3: column address")
    assert gateway.words(1000, 3) == [10, 30, 20]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_give_the_same_map(folder, run_listed, encoding):
    text = "Name;Adresse;Faktor;Einheit\r\nKühler Süd;40001;0,1;°C\r\n"
    (folder / "list.csv").write_bytes(text.encode(encoding))
    result = run_listed("--map=csv", addressing="reference")
    assert "m.Kühler_Süd,1,1000,401001,f32,2,r,°C,,,holding:0," in result.stdout.splitlines()


def test_options_describe_a_foreign_list(folder, run_listed):
    (folder / "list.csv").write_text("Id;Where;Kind;Gain;Formula\na;1;bool;;x\nb;2;u32;1.000\n")
    result = run_listed("--map=csv", table="by-access", bit_table="coil", decimal="comma",
                        columns={"name": "Id", "address": "Where", "type": "Kind",
                                 "divisor": "Gain", "ignore": ["Formula"]})
    assert result.stderr == ""
    assert result.stdout.splitlines()[-2:] == ["m.a,1,1000,401001,bool,1,r,,0,1,coil:1,",
                                               "m.b,1,1002,401003,f64,4,r,,,,input:2,"]


@pytest.mark.parametrize("options, message", [
    ({}, "list.csv:2: column address: \"40001\" is ambiguous"),
    ({"points": "lost.csv"}, "lost.csv does not exist"),
    ({"adressing": "wire"}, "did you mean \"addressing\"?"),
    ({"table": "3"}, "table is \"3\"; it must be"),
    ({"columns": {"adress": "x"}}, "did you mean \"address\"?"),
    ({"write_functions": [6, 23]}, "some of 5, 6, 15 and 16"),
    ({"max_read": 126}, "from 1 to 125"),
    ({"word_order": "little"}, "word_order is \"little\""),
])
def test_mistakes_stop_the_start(folder, run_listed, options, message):
    (folder / "list.csv").write_text("name,address\na,40001\n")
    result = run_listed("--check", **options)
    assert result.returncode == 78 and message in result.stderr


def test_a_misspelt_driver_suggests_generic(folder):
    config = configuration(1)
    config["devices"][0]["driver"] = "generik"
    (folder / "check.conf").write_text(config_text(config))
    assert 'did you mean "generic"?' in mbgated("-c", folder / "check.conf", "--check").stderr


def test_a_list_is_read_once_for_all_devices_with_the_same_options(folder):
    (folder / "list.csv").write_text("name,address,room\na,1,cellar\n")
    shutil.copy(ROOT / "conf/meter.csv", folder)
    config = configuration(1)
    config["devices"] = [
        {"name": f"m{n}", "driver": "generic", "line": "lan", "address": n + 1,
         "block": n % 64 + 1, "table": n // 64 + 1,
         "options": {"points": "list.csv", "table": "holding" if n % 2 else "input"}}
        for n in range(250)]
    config["devices"][-2]["options"]["points"] = "meter.csv"
    (folder / "many.conf").write_text(config_text(config))
    result = mbgated("-c", folder / "many.conf", "--map=csv")
    assert result.stderr.count("ignoring the columns") == 2
    rows = {line.split(",")[0]: line for line in result.stdout.splitlines()}
    assert "input:1" in rows["m246.a"] and "holding:1" in rows["m249.a"] and "m248.relay" in rows
