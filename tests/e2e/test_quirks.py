"""Devices that bend Modbus/TCP, from the log's advice to the counters."""

import re

import pytest

from admin import Admin
from gateway import wait_until

BRIDGE = "bridge,tcp,mbap,0,8N1,heater=shimaden-pac46@1"


def assert_served_and_counted(rig, admin):
    rig.gateway.wait_for_state("heater", "online")
    assert rig.gateway.write("heater.stop_output", 1) == 0
    assert len(rig.sim.writes("heater")) == 1
    assert admin.json("status")["devices"][0]["tolerated"] > 0
    assert "bent the protocol" in admin.run("status").stdout
    assert re.search(r'^mbgate_device_tolerated_replies_total{device="heater"} [1-9]',
                     admin.fetch("/metrics").text, re.M)


@pytest.mark.parametrize("fault, keys", [("padding", {}), ("miscount", {"by": -1})])
def test_a_length_that_is_slightly_off_needs_no_setting(make_rig, fault, keys):
    rig = make_rig(BRIDGE)
    admin = Admin(rig.config, rig.sim.directory)
    rig.sim.fault("heater", fault, **keys)
    rig.sim.fault("heater", "pieces", size=1, ms=0, count=3)
    gateway = rig.start()
    assert_served_and_counted(rig, admin)
    assert gateway.read("gateway.heater_failures") == 0


@pytest.mark.parametrize("fault, keys, quirk", [
    ("fixed_transaction", {}, "transaction-id"), ("fixed_unit", {}, "unit-id"),
    ("miscount", {"by": 100}, "length"),
])
def test_the_quirk_that_the_log_names_brings_the_device_online(make_rig, fault, keys, quirk):
    rig = make_rig(BRIDGE)
    admin = Admin(rig.config, rig.sim.directory)
    rig.device("heater")["timeout_ms"] = 500
    rig.rules_may_break = True  # so short a timeout may cut into a reply
    rig.sim.fault("heater", fault, **keys)
    gateway = rig.start(wait=False)
    gateway.wait_for_log(rf'heater is offline: .* set quirks = \[ "{quirk}" \];')
    rig.device("heater").update(quirks=[quirk], timeout_ms=2000)
    assert gateway.reload()
    wait_until(lambda: gateway.read_outcome("heater.output_voltage") == 0)
    assert_served_and_counted(rig, admin)
