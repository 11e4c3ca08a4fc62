"""What lists can say beyond plain registers, and lists on top of a built-in driver."""

import re

import pytest

from admin import Admin
from gateway import ROOT, wait_until
from listed_meter import HOLDING, ILLEGAL_ADDRESS, ILLEGAL_VALUE, VIEW, configuration


def test_fields_bcd_and_hex_are_read_and_written(meter, serve):
    meter.setValues(HOLDING, 0, [0xFE53, 0x1234, 0x00AB, 0xCDEF])
    gateway = serve("name,address,type,access,length\ntrim,0:8-15,i8,rw\nstep,0:4-7,,rw\n"
                    "clock,1,bcd16,rw\nid,2,hex,,2\nlast,3\n")
    assert [gateway.read(f"m.{name}") for name in ("trim", "step", "clock", "id", "last")] == [
        -2, 5, 1234, "00abcdef", 0xCDEF]
    assert gateway.write("m.step", 16) == gateway.write("m.trim", -129) == ILLEGAL_VALUE
    assert gateway.write_words(1, [0x12A4], VIEW) == ILLEGAL_VALUE
    assert meter.writes() == []
    assert gateway.write("m.step", 15) == gateway.write("m.trim", -128) == 0
    assert gateway.write("m.clock", 959) == 0
    assert meter.getValues(HOLDING, 0, 2) == [0x80F3, 0x0959]


def test_the_view_holds_every_field_of_a_register_to_its_limits(meter, serve):
    gateway = serve("name,address,access,max\nlow,0:0-3,rw,9\nhigh,0:4-7,rw,5\nfixed,0:8-15\n")
    assert gateway.write_words(0, [0x0060], VIEW) == ILLEGAL_VALUE
    assert gateway.write_words(0, [0x000A], VIEW) == ILLEGAL_VALUE
    assert gateway.write_words(0, [0x0100], VIEW) == ILLEGAL_ADDRESS
    assert meter.writes() == []
    assert gateway.write_words(0, [0x0059], VIEW) == 0


@pytest.fixture
def administer(folder, meter, start_gateway):
    def begin(text):
        (folder / "list.csv").write_text(text)
        config = configuration(meter.port, points="../list.csv", table="holding")
        admin = Admin(config, folder)
        gateway = start_gateway(config)
        gateway.wait_for_state("m", "online")
        return admin, gateway
    return begin


def test_choices_alarms_and_rates(meter, administer):
    admin, gateway = administer("name,address,access,choices,alarm,rate\n"
                                "mode,0,rw,0=off|2=heat\ntrip,1:0,,,fault\nserial,50,,,,once\n")
    assert gateway.write("m.mode", 1) == ILLEGAL_VALUE
    assert admin.run("set", "m.mode", "heat").returncode == 0
    assert meter.getValues(HOLDING, 0) == [2]
    meter.setValues(HOLDING, 1, [1])
    gateway.wait_for("gateway.m_alarm", 2)
    wait_until(lambda: len(meter.requests) > 20)
    assert meter.requests.count((HOLDING, 50, 1)) <= 2


def test_a_doubt_shows_everywhere_until_it_is_settled(administer, run_listed):
    admin, gateway = administer("name,address,type,Scalefactor\nvoltage,0,u16,100\n")
    doubt = "list.csv:2: column Scalefactor: the value is multiplied by 100"
    check = run_listed("--check", table="holding")
    assert check.returncode == 0 and "warning: column Scalefactor" in check.stderr
    assert gateway.log_lines("warning: column Scalefactor")
    assert doubt in admin.run("status").stdout
    assert doubt in admin.json("status")["devices"][0]["warnings"][0]
    assert 'mbgate_device_list_warnings{device="m"} 1' in admin.fetch("/metrics").text

    gateway.device("m")["options"]["columns"] = {"scale": "Scalefactor"}
    assert gateway.reload()
    assert admin.json("status")["devices"][0]["warnings"] == []


def test_explain_shows_order_arithmetic_and_an_example(folder, run_listed):
    (folder / "list.csv").write_text((ROOT / "conf/meter.csv").read_text())
    example = re.search(r"```\n(row 4: .*?)```", (ROOT / "docs/generic.md").read_text(), re.S)[1]
    assert example.replace("meter.", "m.") in run_listed("--explain").stdout

    (folder / "list.csv").write_text("name,address,scale register,offset\nt,input:0,5,-40\n")
    text = run_listed("--explain").stdout
    assert "raw * 10^[input:5] - 40" in text and "0x1234 at power -1 gives 426" in text


def test_a_workbook_is_named_as_one(folder, run_listed):
    (folder / "list.xlsx").write_bytes(b"PK\3\4\x14\0\6\0")
    assert "list.xlsx is a workbook" in run_listed("--check", points="list.xlsx").stderr


def test_the_yamatos_page_adds_checked_points(folder, make_rig):
    page = (ROOT / "docs/devices/yamato-type-v.md").read_text()
    path = folder / "extra.csv"
    path.write_text(re.search(r"```csv\n(.*?)```", page, re.S)[1] + "echo,40001,i16\nlink,46004\n")
    rig = make_rig("oven")
    rig.device("oven")["options"] = {"points": str(path), "addressing": "reference"}
    rig.device("oven")["limits"] = {"setpoint": [0, 80]}
    gateway, sim = rig.start(), rig.sim
    gateway.wait_for("oven.echo", 650)
    assert gateway.tags["oven.setting_3"]["address"] == 1800
    assert gateway.read("oven.setpoint") == 65

    assert gateway.write("oven.setting_3", 101) == ILLEGAL_VALUE
    assert gateway.write_words(2, [101], VIEW) == ILLEGAL_VALUE
    # Rows that only read the driver's registers open no way round its limits or its lock.
    assert gateway.write("oven.echo", 1) == gateway.write("oven.link", 1) == ILLEGAL_ADDRESS
    assert gateway.write_words(0, [801], VIEW) == ILLEGAL_VALUE
    assert gateway.write_words(6003, [1], VIEW) == ILLEGAL_ADDRESS
    assert sim.writes("oven") == []
    assert gateway.write("oven.setting_3", 100) == gateway.write("oven.setpoint", 70) == 0
    assert sim.writes("oven") == [(6, 2, [100]), (6, 0, [700])]

    path.write_text("name,address,access\nround,40001,rw\n")
    assert not gateway.reload() and gateway.log_lines('belongs to the point "setpoint"')
    rig.device("oven")["options"] = {}
    assert gateway.reload() and gateway.log_lines("setting_3 is GONE")
    gateway.wait_for("oven.setpoint", 70)
