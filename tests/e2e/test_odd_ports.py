"""Serial ports that hang, drop settings or are closed to us. See tests/peers/odd_port.c."""

import grp
import os
import subprocess

import pytest

from gateway import PATIENCE, wait_until
from simulator import BUILD

NO_PRIVILEGES = ["setpriv", "--bounding-set=-all", "--regid=20", "--clear-groups"]
OTHER = 12345  # as a user and as a group


def odd_port(rig, line, troubles):
    return {"LD_PRELOAD": str(BUILD / "tests/peers/odd-port.so"),
            "ASAN_OPTIONS": "verify_asan_link_order=0",
            "ODD_PORT": rig.sim.endpoint(line), "ODD_PORT_TROUBLES": str(troubles)}


def test_output_that_does_not_leave_is_dropped_with_the_port(make_rig, folder):
    rig = make_rig("heater", "oven")
    rig.device("heater")["timeout_ms"] = 500
    gateway = rig.start(environment=odd_port(rig, "heater", folder))
    (folder / "queued").touch()
    gateway.wait_for_log("line heater is down: it does not take the bytes")
    (folder / "queued").unlink()  # which does not end a close that waits
    gateway.wait_for_state("heater", "online")
    assert not gateway.log_lines("oven is offline|in use")


@pytest.mark.parametrize("call", ["opening", "closing"])
def test_a_port_that_hangs_holds_up_no_other_line_no_reload_and_no_stop(make_rig, folder, call):
    rig = make_rig("heater", "oven")
    rig.rules_may_break = True  # a reload may cut into an exchange
    if call == "opening":
        (folder / "hung").touch()
    gateway = rig.start(wait=call == "closing", environment=odd_port(rig, "heater", folder))
    (folder / "hung").touch()
    for gap_ms in 1, 2, 3:  # each replaces the line
        rig.config["lines"][0]["gap_ms"] = gap_ms
        assert gateway.reload()
        wait_until((folder / call).exists)
        rig.wait_for_requests("oven", 2)
    assert gateway.state("heater") == "starting"
    (folder / "hung").unlink()
    gateway.wait_for_state("heater", "online")
    assert not gateway.log_lines("in use")
    (folder / "hung").touch()


@pytest.mark.parametrize("line, format, kept", [
    ("heater", "8E1", "8N1"), ("heater", "8O1", "8N1"), ("oven", "7N2", "8N2"),
    ("oven", "8N2", None),
])
def test_a_format_that_the_port_drops_is_named(make_rig, folder, line, format, kept):
    rig = make_rig(line)
    rig.config["lines"][0]["format"] = format
    (folder / "uart").touch()
    gateway = rig.start(environment=odd_port(rig, line, folder))
    assert len(gateway.log_lines("cannot do")) == bool(kept)
    assert not kept or gateway.log_lines(f"^warning: .* cannot do {format} and runs at {kept}")


def test_a_pseudo_terminal_may_drop_any_format(running):
    gateway, _ = running("oven")
    assert not gateway.log_lines("cannot do")


def test_a_scan_reports_no_format_that_the_port_did_not_have(make_rig, folder):
    rig = make_rig("oven")
    (folder / "uart").touch()
    scan = subprocess.run(
        [BUILD / "src/ctl/mbgatectl", "scan", rig.sim.endpoint("oven"), "--baud=9600",
         "--format=7E1", "--address=1"], env={**os.environ, **odd_port(rig, "oven", folder)},
        capture_output=True, text=True, timeout=PATIENCE)
    assert scan.returncode == 1 and "cannot do 7E1 and runs at 8N1" in scan.stderr
    assert rig.sim.requests("oven") == []


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a port away")
@pytest.mark.parametrize("owner, group, mode, advice", [
    (OTHER, 5, 0o660, f"add this user to its group, {grp.getgrgid(5).gr_name}"),
    (OTHER, OTHER, 0o660, f"add this user to its group, {OTHER}"),
    (OTHER, 0, 0o600, "it has mode 0600 and the group root; a udev rule"),
    (OTHER, 0, 0o660, "it has mode 0660 and the group root; a udev rule"),
    (OTHER, 5, 0o620, "it has mode 0620 .* a udev rule"),
    (OTHER, 20, 0o640, "it has mode 0640 .* a udev rule"),
    (0, 5, 0o060, "it has mode 0060 .* a udev rule"),
])
def test_a_group_is_advised_only_where_joining_it_would_help(make_rig, owner, group, mode, advice):
    rig = make_rig("heater")
    os.chown(rig.sim.endpoint("heater"), owner, group)
    os.chmod(rig.sim.endpoint("heater"), mode)
    rig.start(wait=False, prefix=NO_PRIVILEGES).wait_for_log(f"no permission to open .*: {advice}")


def test_a_closed_folder_on_the_ports_path_is_named(make_rig, folder):
    rig = make_rig("heater")
    (folder / "closed").mkdir(0)
    rig.config["lines"][0]["serial"] = str(folder / "closed/port")
    gateway = rig.start(wait=False, prefix=NO_PRIVILEGES if os.geteuid() == 0 else [])
    gateway.wait_for_log("no permission to open .*: a folder on its path")
    (folder / "closed").rmdir()
