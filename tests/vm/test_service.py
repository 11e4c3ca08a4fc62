"""The package under a real systemd. The tests run in order, from installing to purging,
and then upgrade each earlier release."""

import re

import pytest

import security_page as page
from gateway import wait_until
from service import ADAPTER, ALL_ANSWERING, CONFIG_PATH, PLANT

MISSPELT = PLANT.replace("block = 2", "blok = 2")
CHECK_ADDRESS, CHECK_VALUE = 4, 123456


def places(tag_list):
    """Each tag's name, unit, address, reference, type and size."""
    return {tuple(row.split(",")[:6]) for row in tag_list.splitlines()}


def test_a_new_install_serves_port_502_and_polls_nothing(machine, service, sim):
    assert service["ActiveState"] == "active"
    assert service["UnitFileState"] == "enabled"
    assert service["StatusText"] == "No device is configured"
    assert service.read(CHECK_ADDRESS) == CHECK_VALUE
    assert sim.mark() == 0
    assert machine.attempt("systemctl is-enabled mbgated.socket")[1] == "disabled"
    assert machine.run("ls /sys/class/net") == "lo"


def test_it_is_locked_down(machine, service):
    process = machine.run(f"cat /proc/{service['MainPID']}/status")
    assert re.search(rf"Uid:\s+{machine.run('id -u mbgate')}\s", process)
    assert re.search(r"CapEff:\s+0+400\n", process)  # CAP_NET_BIND_SERVICE alone
    assert re.search(r"Seccomp:\s+2\n", process)
    assert machine.run("systemd-analyze verify --man=no mbgated.service mbgated.socket") == ""
    print(machine.run("systemd-analyze security --threshold=18 mbgated").splitlines()[-1])


def test_it_uses_an_adapter_whose_driver_loads_after_the_start(machine, service):
    process = service["MainPID"]
    assert "ttyUSB" not in machine.run("cat /proc/devices")
    service.configure(PLANT)
    machine.run("systemctl reload mbgated")
    service.wait_for("StatusText", "1 of 2 devices answering; offline: chiller")
    machine.plug_adapter()
    service.wait_for("StatusText", ALL_ANSWERING)
    assert service["MainPID"] == process
    assert machine.run("cat /sys/bus/usb-serial/devices/ttyUSB0/latency_timer") == "1"


@pytest.mark.parametrize("device, unit, space, address", [
    ("heater", 11, "holding", 0x100), ("chiller", 12, "input", 0x30)])
def test_values_come_through_both_ports(plant, sim, device, unit, space, address):
    kind = {"holding": "4", "input": "3"}[space]
    for value in 211, 234:
        sim.set(device, space, address, value)
        wait_until(lambda: plant.read(address, kind, unit) == value, f"{device} to show {value}")


def test_a_write_reaches_the_device_and_the_journal(machine, plant, sim):
    plant.may_write = True
    mark = sim.mark()
    machine.run("mbpoll -0 -o 10 -t 4:float -B -r 1010 127.0.0.1 80")
    assert len(sim.writes("heater", mark)) == 1
    assert plant.read(1010) == 80
    [entry] = plant.journal("MBGATE_CLIENT=127.0.0.1 MBGATE_DEVICE=heater")
    assert entry["MBGATE_TAG"].startswith("heater.")
    assert (entry["PRIORITY"], entry["_SYSTEMD_UNIT"]) == ("6", "mbgated.service")


def test_it_recovers_from_removing_the_adapter(machine, plant):
    process = plant["MainPID"]
    machine.unplug_adapter()
    plant.wait_for("StatusText", "1 of 2 devices answering; offline: chiller")
    assert "failed to respond" in machine.attempt(plant.read_command(2000))[1]
    plant.read(1000)
    assert any("is down" in entry["MESSAGE"] for entry in plant.journal("-p err MBGATE_LINE=usb"))
    machine.plug_adapter()
    plant.wait_for("StatusText", ALL_ANSWERING)
    plant.read(2000)
    assert plant["MainPID"] == process


def test_a_udev_rule_gives_a_port_a_name(machine, plant):
    machine.write("/etc/udev/rules.d/70-plant.rules",
                  'SUBSYSTEM=="tty", ENV{ID_SERIAL_SHORT}=="PLANT1", SYMLINK+="plant/chiller",'
                  ' ENV{ID_MM_DEVICE_IGNORE}="1"\n')
    machine.run("udevadm control --reload; udevadm trigger --settle --subsystem-match=tty")
    plant.configure(PLANT.replace(ADAPTER, "/dev/plant/chiller"))
    machine.run("systemctl reload mbgated")
    assert "line usb changed" in plant.messages()
    plant.wait_for("StatusText", ALL_ANSWERING)


def test_it_reaches_a_device_by_host_name(machine, service):
    machine.run("echo '127.0.0.1 amplifier' >>/etc/hosts; systemd-run --unit=sim mbgate-sim "
                "--line ssa,tcp:1503,mbap,0,8N1,ssa=rk-ssa@0")
    service.configure('control = { socket = "/run/mbgate/control"; };'
                      'lines = ({ name = "xport"; tcp = "amplifier:1503"; });'
                      'devices = ({ name = "rf"; driver = "rk-ssa"; line = "xport"; block = 1; });')
    machine.run("systemctl reload mbgated")
    service.wait_for("StatusText", "1 of 1 devices answering")
    machine.run("systemctl stop sim")


def test_it_reads_a_file_saved_on_windows(machine, plant):
    machine.run(f"iconv -t UTF-16 {CONFIG_PATH} >/root/wide; cp /root/wide {CONFIG_PATH};"
                "systemctl reload mbgated")
    plant.configure(PLANT)
    machine.run(rf"printf '# 20 \260C\n' >>{CONFIG_PATH}; systemctl reload mbgated")


def test_it_serves_metrics(machine, plant):
    plant.configure(PLANT + 'http = { listen = "127.0.0.1:8502"; };')
    machine.run("systemctl reload mbgated")
    reply = machine.run(r"exec 3<>/dev/tcp/127.0.0.1/8502;"
                        r"printf 'GET /metrics HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n' >&3; cat <&3")
    assert 'device="chiller"' in reply


def test_only_the_group_may_use_the_control_socket(machine, plant):
    as_nobody = "setpriv --reuid=nobody --regid=nogroup"
    assert "heater" in machine.run(f"{as_nobody} --groups=mbgate mbgatectl status")
    assert machine.attempt(f"{as_nobody} --clear-groups mbgatectl status")[0] != 0


@pytest.mark.parametrize("text, reason", [
    (MISSPELT, 'did you mean "block"'),
    # --check passes this one, as it opens no port. The machine has no such address.
    (PLANT + 'server = { listen = "192.0.2.1:1502"; };', "cannot listen"),
], ids=["bad file", "bad address"])
def test_a_refused_reload_fails_and_changes_nothing(machine, plant, text, reason):
    process = plant["MainPID"]
    plant.configure(text)
    assert machine.attempt("systemctl reload mbgated")[0] != 0
    assert reason in plant.messages()
    assert (plant["ActiveState"], plant["MainPID"]) == ("active", process)
    plant.read(1000)


def test_reload_works_without_a_control_socket(machine, plant):
    plant.configure(re.sub("control.*", "", PLANT))
    machine.run("systemctl reload mbgated; test ! -e /run/mbgate/control")
    plant.configure(PLANT)
    machine.run("systemctl reload mbgated")
    machine.wait_for("test -S /run/mbgate/control")


def test_the_security_page_works_under_the_sandbox(machine, plant, sim):
    def follow(commands):
        return machine.run("cd /root\n" + commands.replace("sudo ", ""))

    def check_fails_with(reason):
        status, output = machine.attempt("mbgated --check")
        return status == 78 and reason in output

    follow(page.MAKE + page.INSTALL)
    plant.configure(PLANT + page.SERVER.replace('"gateway.key"', '"/root/gateway.key"'))
    assert check_fails_with("its sandbox hides /root/")
    plant.configure(PLANT + page.SERVER)
    machine.run("chmod 600 /etc/mbgate/gateway.key")
    assert check_fails_with("the service cannot read /etc/mbgate/gateway.key")
    assert machine.attempt("systemctl reload mbgated")[0] != 0
    follow(page.INSTALL + "mbgated --check; systemctl reload mbgated")
    assert machine.attempt(plant.read_command(CHECK_ADDRESS))[0] != 0

    machine.write("/root/stunnel.conf", "foreground = yes\n" + page.STUNNEL)
    machine.run("systemd-run --unit=proxy --working-directory=/root stunnel stunnel.conf")
    machine.wait_for(f"{page.READ.strip()} | grep {CHECK_VALUE}")
    machine.run("systemctl restart mbgated")
    plant.wait_for("StatusText", ALL_ANSWERING)
    plant.may_write = True
    mark = sim.mark()
    machine.run("mbpoll -0 -o 10 -p 1502 -t 4:float -B -r 1010 127.0.0.1 70")
    assert len(sim.writes("heater", mark)) == 1
    [entry] = plant.journal("MBGATE_CLIENT=127.0.0.1 MBGATE_DEVICE=heater")
    assert "(role Operator, CN=scada)" in entry["MESSAGE"]

    follow(page.REVOKE)
    plant.configure(PLANT + page.SERVER.replace("write_roles", page.CRL + " write_roles"))
    machine.run("systemctl reload mbgated")
    assert machine.attempt(page.READ)[0] != 0
    wait_until(lambda: "it is revoked" in plant.messages(), "the refusal")
    machine.run("systemctl stop proxy; cd /etc/mbgate; rm gateway.* plant-ca.pem plant.crl")


def test_the_watchdog_restarts_a_frozen_gateway(machine, plant):
    process = plant["MainPID"]
    machine.run(f"kill -STOP {process}")
    plant.wait_for_new_process(process)
    assert "Watchdog timeout" in plant.messages()
    plant.read(1000)


def test_a_crash_restarts_it(machine, plant):
    process = plant["MainPID"]
    machine.run(f"kill -SEGV {process}")
    plant.wait_for_new_process(process)
    plant.read(2000)


def test_it_stops_cleanly_within_two_seconds(machine, plant):
    machine.run("systemctl stop mbgated")
    took = (int(plant["InactiveEnterTimestampMonotonic"]) -
            int(plant["ActiveExitTimestampMonotonic"]))
    print(f"Stopped in {took / 1000:.0f} ms")
    assert 0 < took < 2_000_000
    assert (plant["Result"], plant["ExecMainStatus"], plant["StatusText"]) == ("success", "0", "")


def test_a_bad_file_at_the_start_is_not_tried_again(machine, plant):
    plant.configure(MISSPELT)
    assert machine.attempt("systemctl restart mbgated")[0] != 0
    # One that waits for its restart is "activating".
    assert (plant["ActiveState"], plant["ExecMainStatus"]) == ("failed", "78")
    assert any('"blok"' in entry["MESSAGE"] for entry in plant.journal("-p err -t mbgated"))


def test_a_taken_port_is_tried_until_it_is_free(machine, plant):
    machine.run("systemctl stop mbgated; systemd-run --unit=squatter mbgate-sim "
                "--line ssa,tcp:502,mbap,0,8N1,ssa=rk-ssa@0")
    machine.wait_for(": </dev/tcp/127.0.0.1/502")
    machine.run("systemctl start --no-block mbgated")
    wait_until(lambda: plant.messages().count("status=69") > 6, "more than the usual start limit",
               patience=240)
    machine.run("systemctl stop squatter")
    plant.wait_for_new_process("0")


def test_socket_activation(machine, plant):
    machine.run("systemctl stop mbgated; systemctl enable --now mbgated.socket")
    assert plant["ActiveState"] == "inactive"
    assert plant.read(CHECK_ADDRESS) == CHECK_VALUE
    machine.run("systemctl reload mbgated; systemctl restart mbgated")
    assert plant.read(CHECK_ADDRESS) == CHECK_VALUE

    plant.configure(MISSPELT)
    machine.run("systemctl stop mbgated")
    assert machine.attempt("mbpoll -0 -o 10 -t 4:float -B -r 1010 127.0.0.1 55")[0] != 0
    assert (plant["ActiveState"], plant["ExecMainStatus"]) == ("failed", "78")
    plant.configure(PLANT)
    assert plant.read(CHECK_ADDRESS) == CHECK_VALUE
    plant.wait_for("StatusText", ALL_ANSWERING)
    assert "heater." not in plant.messages()  # the write that waited was dropped
    machine.run("systemctl disable --now mbgated.socket; systemctl restart mbgated")


def test_the_publisher_works_in_its_sandbox_and_cannot_write(machine, plant):
    machine.run("dpkg -i /root/mqtt.deb; systemctl stop mosquitto")
    plant.configure(PLANT + 'mqtt = { broker = "localhost"; node = "n"; };')
    machine.run("systemctl reload mbgated")
    machine.wait_for("mbgatectl status | grep -E 'connecting.* [1-9][0-9]* held'")
    machine.run("test -s /var/lib/mbgate/spool; systemctl start mosquitto")
    machine.wait_for("mosquitto_sub -t mbgate/n/status -C 1 -W 10 | grep online")
    machine.wait_for("mbgatectl status | grep -E 'online.* [1-9][0-9]* replayed, 0 held, 0 lost'")

    for command, code in [("mbgatectl get heater.control_input", 0), ("mbgatectl reload", 77),
                          ("mbgatectl set heater.stop_output on", 77),
                          ("mbpoll -0 -o 10 -t 4:float -B -r 1010 127.0.0.1 55", 1)]:
        assert machine.attempt(f"runuser -u mbgate-mqtt -- {command}")[0] == code
    assert "refused 127.0.0.1: the user mbgate-mqtt" in plant.messages()
    plant.read(1000)

    assert machine.run("systemctl show --value -p NRestarts mbgate-mqtt") == "0"
    machine.run("dpkg --purge mbgate-mqtt")
    assert "stale" in machine.run("mosquitto_sub -t mbgate/n/heater/control_input -C 1 -W 10")


def test_an_upgrade_keeps_the_configuration_and_restarts(machine, plant):
    process = plant["MainPID"]
    machine.run("echo | dpkg -i /root/next.deb")  # the default answer to dpkg's question
    assert machine.run(f"cat {CONFIG_PATH}") == PLANT.strip()
    assert "A new remark" in machine.run(f"cat {CONFIG_PATH}.dpkg-dist")
    plant.wait_for_new_process(process)


def test_an_upgrade_does_not_restart_into_a_bad_file(machine, plant):
    process = plant["MainPID"]
    plant.configure(MISSPELT)
    assert "not restarted" in machine.run("dpkg -i /root/next.deb")
    assert plant["MainPID"] == process
    plant.read(1000)


def test_it_starts_at_boot(machine, plant):
    machine.reboot()
    plant.wait_for("StatusText", ALL_ANSWERING)
    assert plant["NRestarts"] == "0"
    plant.read(2000)


def test_removing_keeps_the_configuration_and_purging_does_not(machine, plant):
    machine.run(f"dpkg --remove mbgate; test -f {CONFIG_PATH}")
    assert plant["ActiveState"] == "inactive"
    machine.run("dpkg --purge mbgate; test ! -e /etc/mbgate")


def install_afresh(machine, *packages):
    machine.run("dpkg --purge mbgate-mqtt mbgate; cd /root/released; "
                f"dpkg -i {' '.join(packages)}; cd /; systemctl start mbgated")


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_a_plant_on_a_release_upgrades_with_its_file_and_tags(machine, service, sim, release):
    install_afresh(machine, f"mbgate-{release}.deb")
    service.poll_both_devices()
    process, version = service["MainPID"], machine.run("mbgated --version")
    tags, mark = machine.run("mbgated --map=csv"), sim.mark()

    machine.run("echo | dpkg -i /root/mbgate.deb")
    service.wait_for_new_process(process)
    assert machine.run("mbgated --version") != version
    assert machine.run(f"cat {CONFIG_PATH}") == PLANT.strip()
    assert places(tags) <= places(machine.run("mbgated --map=csv"))
    sim.set("heater", "holding", 0x100, 207)
    wait_until(lambda: service.read(0x100, "4", 11) == 207, "a new value")
    assert sim.writes("heater", mark) == sim.writes("chiller", mark) == []


def test_a_publisher_of_1_1_0_upgrades_with_its_spool(machine, service):
    install_afresh(machine, "mbgate-1.1.0.deb", "mbgate-mqtt-1.1.0.deb")
    service.poll_both_devices()
    service.configure(PLANT + 'mqtt = { broker = "localhost"; node = "n"; };')
    machine.run("systemctl stop mosquitto; systemctl reload mbgated")
    machine.wait_for("mbgatectl status | grep -E 'connecting.* [1-9][0-9]* held'")
    publisher = "systemctl show --value -p MainPID mbgate-mqtt"
    process = machine.run(publisher)

    machine.run("echo | dpkg -i /root/mbgate.deb /root/mqtt.deb; systemctl start mosquitto")
    machine.wait_for("mbgatectl status | grep -E 'online.* [1-9][0-9]* replayed, 0 held, 0 lost'")
    assert machine.run(publisher) != process
