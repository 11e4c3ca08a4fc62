"""The plant goes safe when the SCADA's client is killed."""

import os
import signal
import subprocess
import time

import pytest

from admin import Admin
from gateway import mbgated, wait_until
from raw_client import RawClient, read_pdu

ARMED, TRIPPED, OUTSTANDING = 2, 3, 4
OVERRIDE = 0x306


class Plant:
    """A running amplifier and heater. mbpoll is the SCADA; the test asks from another address."""

    def __init__(self, make_rig, folder, cleanup):
        self.rig = make_rig("heater", "ssa")
        self.sim = self.rig.sim
        self.admin = Admin(self.rig.config, folder)
        self.rig.config["failsafe"] = {
            "timeout_ms": 3000, "clients": ["127.0.0.1"],
            "actions": [{"tag": "ssa.power_off", "value": 1},
                        {"tag": "heater.control_input_override", "value": 0}]}
        self.gateway = self.rig.start(wait=False)
        self.scada = cleanup.enter_context(subprocess.Popen(
            ["mbpoll", "-p", str(self.gateway.port), "-l", "100", "-o", "10", "127.0.0.1"],
            stdout=subprocess.DEVNULL))
        cleanup.callback(self.scada.kill)
        self.wait_for(ARMED)
        for tag, value in [("ssa.dc_enable", "1"), ("ssa.rf_enable", "1"),
                           ("heater.control_input_override", "80")]:
            assert self.admin.run("set", tag, value).returncode == 0

    def word(self, address):
        with RawClient(self.gateway.port, source="127.0.0.2") as client:
            return int.from_bytes(client.ask(read_pdu(address, 1))[2:], "big")

    def wait_for(self, state):
        wait_until(lambda: self.word(900) == state, f"the failsafe's state {state}")

    def restart(self, how):
        self.gateway.process.send_signal(how)
        self.gateway.process.wait()
        self.gateway.stop = lambda: None
        self.gateway.__dict__.update(self.rig.start(wait=False).__dict__)

    def is_safe(self, device):
        if device == "ssa":
            return self.sim.get("ssa", "holding", 11, 2) == [0, 0]
        return self.sim.get("heater", "holding", OVERRIDE) == [0]


@pytest.fixture
def plant(make_rig, folder, cleanup):
    return Plant(make_rig, folder, cleanup)


def test_killing_the_scada_switches_off_and_shows_everywhere(plant):
    assert not plant.is_safe("ssa") and not plant.is_safe("heater")
    assert "Failsafe: armed" in plant.admin.run("status").stdout
    mark = plant.sim.mark()
    plant.scada.kill()
    plant.wait_for(TRIPPED)
    assert plant.sim.writes("ssa", mark) == [(6, 2, [0]), (6, 1, [0])]
    assert plant.sim.writes("heater", mark) == [(6, OVERRIDE, [0])]
    assert plant.gateway.log_lines("write heater.control_input_override by failsafe: 80 -> 0: ok")

    status = plant.admin.run("status")
    assert "Failsafe: TRIPPED" in status.stdout and status.returncode != 0
    assert plant.admin.point("gateway.failsafe_state")["choice"] == "tripped"
    metrics = plant.admin.fetch("/metrics").text
    assert 'mbgate_failsafe_state{state="tripped"} 1' in metrics
    assert "mbgate_failsafe_trips_total 1" in metrics


def test_the_command_that_status_suggests_acknowledges_the_trip(make_rig, folder):
    rig = make_rig("heater")
    admin = Admin(rig.config, folder)
    rig.config["failsafe"] = {"timeout_ms": 100, "clients": ["127.0.0.9"], "arm": "start",
                              "latch": True,
                              "actions": [{"tag": "heater.stop_output", "value": "on"}]}
    rig.start().wait_for("heater.stop_output", 1)
    assert admin.json("status")["failsafe"]["latched"]
    advice = admin.run("status").stdout.split("To acknowledge it: mbgatectl ")[1].splitlines()[0]
    assert admin.run(*advice.split()).returncode == 0
    assert not admin.json("status")["failsafe"]["latched"]


@pytest.mark.parametrize("away, other", [("ssa", "heater"), ("heater", "ssa")])
@pytest.mark.parametrize("restart", [False, True])
def test_a_device_that_is_away_goes_safe_when_it_returns(plant, away, other, restart):
    plant.sim.line(away, "unplug")
    plant.scada.kill()
    wait_until(lambda: plant.is_safe(other))
    wait_until(lambda: len(plant.admin.json("status")["failsafe"]["outstanding"]) == 1)
    mark = plant.sim.mark()
    if restart:
        plant.restart(signal.SIGKILL)
    assert plant.word(900) == OUTSTANDING
    plant.sim.line(away, "plug")
    plant.wait_for(TRIPPED)
    assert plant.is_safe(away)
    assert plant.sim.writes(other, mark) == []
    assert plant.word(902) == 1


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_restart_does_not_disarm_it(plant, how):
    plant.scada.kill()
    plant.restart(how)
    plant.wait_for(TRIPPED)
    assert plant.is_safe("ssa") and plant.is_safe("heater")


@pytest.mark.parametrize("memory", ["", '{"version": 2}'])
def test_a_memory_that_cannot_be_read_counts_as_armed(make_rig, folder, memory):
    rig = make_rig("heater")
    rig.config["failsafe"] = {"timeout_ms": 100, "clients": ["127.0.0.9"],
                              "actions": [{"tag": "heater.stop_output", "value": "on"}]}
    (folder / "gateway.conf.failsafe").write_text(memory)
    gateway = rig.start(environment={"RUNTIME_DIRECTORY": str(folder)})
    gateway.wait_for("heater.stop_output", 1)
    assert gateway.log_lines("taking the failsafe as armed")


def test_limits_show_in_the_map_and_bind_mbgatectl(make_rig, folder):
    rig = make_rig("heater")
    admin = Admin(rig.config, folder)
    rig.device("heater")["limits"] = {"control_input_override": [0, 62.5]}
    gateway = rig.start()
    row = gateway.tags["heater.control_input_override"]
    assert (row["min"], row["max"]) == (0, 62.5)
    refusal = admin.run("set", "heater.control_input_override", "63")
    assert refusal.returncode != 0 and "within 0 to 62.5" in refusal.stderr
    assert rig.sim.writes("heater") == []

    for limits, cause in [({"control_input_override": [0, 101]}, "driver's range, -1 to 100"),
                          ({"control_input_override": [5, 1]}, "[ lowest, highest ]"),
                          ({"control_input_overide": [0, 1]}, "nearest is"),
                          ({"stop_output": [1, 1]}, "use writable")]:
        rig.device("heater")["limits"] = limits
        assert not gateway.reload()
        assert cause in mbgated("-c", gateway.path, "--check").stderr


def test_set_clock_follows_a_change_of_the_time_zone(make_rig, folder):
    def zone(hours):
        """A TZif file with one fixed offset."""
        counts = b"".join(n.to_bytes(4, "big") for n in (0, 0, 0, 0, 1, 4))
        (folder / "new").write_bytes(b"TZif" + bytes(16) + counts
                                     + (3600 * hours).to_bytes(4, "big") + b"\0\0XXX\0")
        os.replace(folder / "new", folder / "localtime")

    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("needs a mount namespace")
    zone(1)
    rig = make_rig("ssa")
    gateway = rig.start(prefix=["env", "-u", "TZ", "unshare", "-rm", "sh", "-c",
                                f'mount --bind {folder} /etc && exec "$@"', "sh"])
    for hours in 1, 7:
        zone(hours)
        before = time.gmtime().tm_hour
        assert gateway.write("ssa.set_clock", 1) == 0
        hour = (rig.sim.get("ssa", "holding", 116)[0] - hours) % 24
        assert hour in (before, time.gmtime().tm_hour)
