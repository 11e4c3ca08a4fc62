"""/metrics, with promtool as the judge of its form."""

import re
import subprocess

import pytest

from admin import silence, start, start_hostile
from gateway import PATIENCE, ROOT

DOCS = ROOT / "docs/monitoring.md"


def promtool(*arguments, text=None):
    result = subprocess.run(["promtool", "check", *arguments], input=text, capture_output=True,
                            encoding="utf-8", timeout=PATIENCE)
    assert result.returncode == 0, result.stdout + result.stderr


def scrape(admin):
    text = admin.fetch("/metrics").text
    promtool("metrics", text=text)
    samples = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
    assert len(dict(samples)) == len(samples)
    return dict(samples)


def test_values_health_and_counters(make_rig):
    admin, gateway, _ = start(make_rig())
    samples = scrape(admin)
    voltage = samples['mbgate_point_value{device="heater",point="output_voltage",units="V"}']
    assert float(voltage) == pytest.approx(gateway.read("heater.output_voltage"))
    assert samples['mbgate_device_up{device="oven"}'] == "1"
    assert samples['mbgate_device_alarm{device="ssa",level="none"}'] == "1"
    assert int(samples['mbgate_line_requests_total{line="chiller",result="ok"}']) > 0
    assert samples["mbgate_clients"] == "1" and int(samples["mbgate_client_requests_total"]) > 0
    assert not any('point="power_on"' in name for name in samples)
    documented = set(re.findall(r"mbgate_\w+", DOCS.read_text()))
    assert {name.split("{")[0] for name in samples} <= documented


def test_stale_values_are_absent_even_when_modbus_holds_them(make_rig):
    rig = make_rig("heater", "ssa")
    rig.config["server"]["on_stale"] = "hold"
    admin, _, sim = start(rig)
    silence(admin, sim, "heater")
    samples = scrape(admin)
    assert {name.split('"')[1] for name in samples if name.startswith("mbgate_point")} == {"ssa"}
    assert samples['mbgate_device_up{device="heater"}'] == "0"
    assert samples['mbgate_device_state{device="heater",state="offline"}'] == "1"
    assert int(samples['mbgate_device_requests_total{device="heater",result="timeout"}']) >= 3


def test_hostile_text_stays_inside_its_label(make_rig):
    admin, _, _ = start_hostile(make_rig)
    samples = scrape(admin)
    assert samples['mbgate_point_value{device="odd",point="big",units="=1+1"}'] == str(2**64 - 1)
    assert r'mbgate_point_value{device="odd",point="small",units="a\"b\\"}' in samples
    assert sum(name.startswith("mbgate_point") for name in samples) == 6


def test_the_examples_in_the_manual_are_valid(folder):
    config, rules = re.findall(r"```yaml\n(.*?)```", DOCS.read_text(), re.S)
    (folder / "prometheus.yml").write_text(config)
    (folder / "mbgate.rules.yml").write_text(rules)
    promtool("config", folder / "prometheus.yml")
