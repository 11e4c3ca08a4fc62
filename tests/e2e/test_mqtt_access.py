"""TLS and passwords towards the broker, and the settings that --check refuses."""

import subprocess

import pytest
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption

from gateway import config_text, free_port, mbgated, wait_until
from mqtt_site import Site
from pki import Certificate
from process import is_asleep
from simulator import BUILD


def test_tls_and_passwords_work_and_each_failure_names_its_cause(folder, cleanup, start_gateway):
    authority = Certificate(folder, "Plant CA", authority=True)
    stranger = Certificate(folder, "Other CA", authority=True)
    client = authority.issue("cabinet")
    subprocess.run([BUILD / "usr/bin/mosquitto_passwd", "-c", "-b", folder / "users", "cabinet",
                    "sesame ä"], check=True)
    (folder / "right").write_text("sesame ä\r\n", encoding="utf-8")
    (folder / "wrong").write_text("barley\n")
    (folder / "empty").write_text("")
    port, expired_port = free_port(), free_port()
    site = Site(folder, cleanup, start_gateway, "".join(
        f"listener {number} 127.0.0.1\ncafile {authority.path}\ncertfile {own.path}\n"
        f"keyfile {own.key_path}\nrequire_certificate true\npassword_file {folder}/users\n"
        for number, own in [(port, authority.issue("broker")),
                            (expired_port, authority.issue("broker", days=(-9, -1)))]))
    tls = {"ca": authority.path, "certificate": client.path, "key": client.key_path}
    good = {"broker": f"127.0.0.1:{port}", "tls": tls, "username": "cabinet",
            "password_file": f"{folder}/right"}
    locked_key = client.save(client.key_pem(BestAvailableEncryption(b"x")))
    site.start_counting(width=100, **good | {"broker": f"127.0.0.1:{free_port()}"})
    site.counter.running = False
    site.publish(wait=False).wait_for_log("Connection refused")
    wait_until(lambda: is_asleep(site.publisher.process.pid))

    for keys, cause in [
        ({"broker": f"localhost:{port}"}, "not for the name localhost"),
        ({"broker": f"127.0.0.1:{expired_port}"}, "not trusted: certificate has expired"),
        ({"tls": tls | {"ca": stranger.path}}, "not trusted: .*certificate"),
        ({"tls": {"ca": authority.path}}, "certificate required|a client certificate"),
        ({"tls": True}, "not trusted"),
        ({"tls": False}, "expect TLS"),
        ({"broker": site.broker.address}, "expect no TLS"),
        ({"tls": tls | {"ca": f"{folder}/none"}}, "cannot read .*/none: No such file"),
        ({"tls": tls | {"key": locked_key}}, "has a passphrase"),
        ({"tls": tls | {"key": stranger.key_path}}, "[Uu]nable to load client key"),
        ({"password_file": f"{folder}/wrong"}, "check username and password_file"),
        ({"password_file": f"{folder}/empty"}, "must be a password"),
        ({"password_file": f"{folder}/none"}, "the password file .*/none"),
    ]:
        site.keys.update(good | keys)
        seen = len(site.publisher.log())
        assert site.gateway.reload()
        site.publisher.wait_for_log(f"(?s)^.{{{seen}}}.*cannot connect[^\n]*({cause})")
    assert site.subscriber.messages == [] and "barley" not in site.publisher.log()

    site.keys.update(good)
    assert site.gateway.reload()
    site.wait_for_status("online")
    site.counter.running = True
    site.wait_for_counts(site.counter.count + 1, site.counter.advance(10))


SPARKPLUG = {"format": "sparkplug", "group": "g"}


@pytest.mark.parametrize("keys, words", [
    *(({"node": name}, "cannot be part of a topic")
      for name in ["a/b", "a+", "#", "", "a\tb", "a\u0085", "a\ufffe", "\ufdd0",
                   "\U0001ffff", "x" * 129]),
    (SPARKPLUG | {"group": "a/b"}, "group \"a/b\" cannot"),
    (SPARKPLUG | {"group": "STATE"}, "keeps the name STATE"),
    (SPARKPLUG | {"primary_host": "+"}, "primary_host \"+\" cannot"),
    ({"format": "sparkplug"}, "group is missing"),
    ({"primary_host": "scada"}, "needs format"),
    (SPARKPLUG | {"qos": 1}, "fixes the QoS"),
    ({"format": "xml"}, '"json" or "sparkplug"'),
    ({"broker": "mqtt://broker.example"}, "write HOST or HOST:PORT"),
    ({"broker": "broker.example:0"}, "write HOST or HOST:PORT"),
    ({"tags": ["heater.outptu"]}, "matches no tag"),
    ({"tags": []}, "1 to 64"),
    ({"tags": ["*"] * 65}, "1 to 64"),
    ({"deadbands": [{"tags": "oven.*", "band": 1}]}, "matches no tag"),
    ({"deadbands": [{"tags": "*", "band": -1}]}, "0 or more"),
    ({"deadbands": [0.5]}, "must be a group"),
    ({"password_file": "secret"}, "needs a username"),
    ({"password": "secret"}, "unknown key"),
    ({"tls": {"key": "k.pem"}}, "both certificate and key"),
    ({"protocol": "4"}, '"auto", "5" or "3.1.1"'),
    ({"resend_s": 60}, "needs a primary_host"),
    (SPARKPLUG | {"primary_host": "h", "resend_s": 3601}, "from 0 to 3600"),
    ({"spool_mb": 0}, "from 1 to 2048"),
    ({"spool": "x" * 2000}, "path of 1 to 1023"),
])
def test_check_refuses(folder, keys, words):
    result = check(folder, keys)
    assert result.returncode == 78 and words in result.stderr
    assert result.stderr.startswith(f"{folder}/site.conf:") and result.stderr.count("\n") == 1


def check(folder, keys, **sections):
    (folder / "site.conf").write_text(config_text({
        "control": {"socket": "control"}, "lines": [{"name": "l", "tcp": "127.0.0.1:1"}],
        "devices": [{"name": "heater", "driver": "rk-ssa", "line": "l", "block": 1}],
        "mqtt": {"broker": "broker.example", "node": "n"} | keys} | sections), encoding="utf-8")
    return mbgated("--check", "-c", folder / "site.conf")


def test_check_takes_what_is_allowed_and_opens_no_secret(folder):
    result = check(folder, SPARKPLUG | {
        "node": "Schaltschrank 3 ü 冷", "broker": "[::1]:8883", "username": "u",
        "tls": {"ca": "none"}, "password_file": "none",
        "tags": ["*_state", "gateway.uptime", "heater"]})
    assert (result.returncode, result.stderr) == (0, "")


def test_check_warns_of_names_that_differ_only_by_case(folder):
    result = check(folder, SPARKPLUG, devices=[
        {"name": name, "driver": "rk-ssa", "line": "l", "block": block, "address": block}
        for block, name in enumerate(["amp", "Amp"], 1)])
    assert result.returncode == 0 and "for one name" in result.stderr
