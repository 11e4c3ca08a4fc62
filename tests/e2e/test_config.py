"""The configuration file as people write and save it."""

import codecs
import os
import re

import pytest

from gateway import ROOT, config_text, mbgated

CLEAN = '''\
# Kühlung
server = { listen = "127.0.0.1:1502"; allow_write = [ "127.0.0.1", "::1" ]; };
lines = (
  { name = "bus"; serial = "/nonexistent/tty"; baud = 9600; format = "8N1"; framing = "rtu"; },
  { name = "lan"; tcp = "ssa.invalid"; }
);
devices = (
  { name = "heater"; driver = "shimaden-pac46"; line = "bus"; address = 1; block = 1; unit = 11;
    options = { rated_current = 100; }; writable = [ "stop_output", "*_override" ]; },
  { name = "pump"; driver = "sinclair"; line = "bus"; address = 2; block = 2; },
  { name = "ssa"; driver = "rk-ssa"; line = "lan"; block = 3; poll_ms = 500; }
);
'''


@pytest.fixture
def run(folder):
    def run(content, action="--check"):
        path = folder / "site.conf"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return mbgated("-c", path, action)
    return run


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


def test_files_as_editors_save_them_and_people_type_them_give_the_same_map(run):
    windows = CLEAN.replace("\n", "\r\n")
    variants = [
        windows.encode(), windows.encode("utf-8-sig"), windows.encode("cp1252"),
        windows.encode("utf-16"), codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"), CLEAN.replace("\n", "\r"), CLEAN + "# the end",
        CLEAN + "// the end", edited("= 100;", "= 100.0;"), edited("block = 2", "block = 2.0"),
        edited("9600", '"9600"'), edited("8N1", "8n1"), edited('"rtu"', '"RTU"'),
        CLEAN.replace("[", "(").replace("]", ")"), CLEAN.replace("(", "[").replace(")", "]"),
        edited('"::1" ]', '"::1", ]'), edited("500; }", "500; },  # last"),
        CLEAN.replace(" ", "\u00a0"), re.sub(r'"(.*?)"', "\u201c\\1\u201d", CLEAN),
        edited("block = 3", "block = 003"), edited("block = 3", "block = 0x3"),
    ]
    expected = run(CLEAN, "--map").stdout
    assert "pump.power,1,2001,402002,bool,1,rw" in expected
    for variant in variants:
        result = run(variant, "--map")
        assert (result.stdout, result.stderr) == (expected, ""), variant


# the edit; the line and the cause that must be reported
MISTAKES = [
    ("poll_ms", "pol_ms", 11, 'unknown key "pol_ms" in a device; did you mean "poll_ms"'),
    ("lines = (", "line = (", 3, 'did you mean "lines"'),
    ("rated_current = 100;", "rated_current = 100; colour = 1;", 9, "which takes rated_current"),
    ('"sinclair"', '"sinclare"', 10, 'did you mean "sinclair"'),
    ('"shimaden-pac46"', '"pac46"', 8, 'did you mean "shimaden-pac46"'),
    ('line = "lan"', 'line = "lam"', 11, 'did you mean "lan"'),
    ('"stop_output"', '"stop_outptu"', 9, 'the nearest is "stop_output"'),
    ("poll_ms = 500", 'unlock = [ "power_on" ]', 11, "matches no hazardous point"),
    ("rated_current = 100;", "", 9, "rated_current = ...; } is required"),
    ("= 100;", "= 400;", 9, "20 to 300, 500 or 600"),
    ("block = 2; ", "", 10, "block is missing"),
    ("block = 2", "block = 65", 10, "from 1 to 64"),
    ("block = 2", "block = 1.5", 10, "whole number"),
    ("block = 2", "block = true", 10, "must be a number"),
    ("block = 2", "block = 1", 10, 'block 1 is taken by "heater"'),
    ("block = 2", "block = 2; block = 4", 10, "only once"),
    ('"pump"', '"heater"', 10, "taken by the device on line 8"),
    ('"pump"', '"=cmd|x"', 10, "will not do"),
    ('"pump"', '"gateway"', 10, "block 0"),
    ("block = 2", "block = 2; unit = 11", 10, 'unit 11 is taken by the view of "heater"'),
    ("block = 2", "block = 2; table = 11", 10, 'the view of "heater"'),
    ("unit = 11", "unit = 1", 8, "unit id of a unified table"),
    ("address = 2", "address = 1", 10, 'address 1 on line "bus" is taken'),
    ("address = 2", "address = 126", 10, "reserves"),
    ("address = 1", "address = 100", 8, "takes 1 to 99"),
    ("address = 1", "address = 0", 8, "takes 1 to 99"),
    ("9600", "38400", 8, "needs one of: 9600 19200"),
    ("9600", "9601", 4, "which a port does not have"),
    ("8N1", "8N2", 8, "needs one of: 8N1 8E1 8O1"),
    ("8N1", "7E1", 4, "rtu framing needs 8 data bits"),
    ("8N1", "N81", 4, 'as in "8N1"'),
    ('"rtu"', '"ascii"', 8, "has ascii framing"),
    ('"rtu"', '"mbap"', 4, "mbap framing is for TCP"),
    ('line = "lan"', 'line = "bus"', 11, "needs one of: mbap"),
    ('tcp = "ssa.invalid"', 'serial = "/nonexistent/tty"; baud = 9600; format = "8N1"', 5,
     'already the port of line "bus"'),
    ('tcp = "ssa.invalid";', "", 5, "either serial"),
    ("ssa.invalid", "ssa.invalid:65536", 5, "port from 1 to 65535"),
    ("ssa.invalid", "300.1.2.3", 5, "an IPv4 address"),
    ("127.0.0.1:1502", "127.0.0.1:0", 2, "cannot listen"),
    ('"::1"', '"::1/129"', 2, "prefix length"),
    ('"127.0.0.1", "::1"', '"127.0.0.1" "::1"', 2, "a comma or a quote is missing"),
    ("500", "4294967796", 11, "too large"),
    ("500", "0x1000001F4", 11, "too large"),
    ("500", "99999999999999999999L", 11, "too large"),
    ("500", '"4294967796"', 11, "whole number from 0 to"),
    ("500", "-1", 11, "whole number from 0 to"),
    ('"rtu"; },', '"rtu"; }', 5, "a comma is missing"),
    ('"rtu"', "rtu", 4, '"quotes"'),
    ('"rtu"', "'rtu'", 4, "single quote"),
    ('"8N1"', "8N1", 4, '8N1 is not a number, true or false; text needs "quotes"'),
    ("500", "500ms", 11, "numbers take no unit"),
    ("address = 2;", "address =", 10, "the setting before block has no value"),
    ("block = 2", '"block" = 2', 10, "no quotes around the key"),
    ("block = 2", "block 2", 10, "write key = value;"),
    ('"rtu"', '"rtu', 4, "not closed"),
    ("block = 2; }", "block = 2; ", 12, "the bracket from line 10 needs its }"),
    ("# Kühlung", "/* Kühlung", 1, "never closed"),
    ("# Kühlung", '@include "missing.conf"', 1, "missing.conf does not exist"),
]


@pytest.mark.parametrize("old, new, line, cause", MISTAKES, ids=[row[1] for row in MISTAKES])
def test_a_mistake_gets_file_line_and_cause_and_exit_78(run, old, new, line, cause):
    result = run(edited(old, new))
    assert result.returncode == 78
    assert re.search(rf"^/.*/site.conf:{line}: .*{re.escape(cause)}", result.stderr, re.M)


def test_all_mistakes_are_listed_in_one_run_also_by_the_daemon(run):
    text = edited("block = 2", "block = 99").replace("poll_ms", "polling").replace("9600", "1")
    for action in "--check", "--map", "-v":
        result = run(text, action)
        assert (result.returncode, result.stdout) == (78, "")
        assert re.findall(r"^/.*conf:(\d+): ", result.stderr, re.M) == ["4", "10", "11"]


def test_one_port_under_two_names_is_a_clash(run, folder):
    (folder / "tty").touch()
    (folder / "by-id").symlink_to("tty")
    lines = [{"name": name, "serial": str(folder / name), "baud": 9600, "format": "8N1"}
             for name in ("tty", "by-id")]
    assert 'already the port of line "tty"' in run(config_text({"lines": lines})).stderr
    lines = [{"name": "a", "tcp": "SSA.invalid"}, {"name": "b", "tcp": "ssa.invalid:502"}]
    assert 'already the port of line "a"' in run(config_text({"lines": lines})).stderr


def test_errors_in_an_included_file_name_that_file(run, folder):
    (folder / "parts").mkdir()
    (folder / "parts/server.conf").write_bytes("\r\nserver = { unit = 999; }; # é".encode("utf-16"))
    result = run('\n@include "parts/server.conf"\nlinse = ();')
    assert re.findall(r"(\w+.conf:\d+)", result.stderr) == ["server.conf:2", "site.conf:3"]


def test_what_is_no_configuration_file_is_refused_at_once(folder):
    os.mkfifo(folder / "fifo")
    (folder / "binary").write_bytes(b"\x7fELF\0\0\0")
    causes = {"": "is a directory", "fifo": "not a regular file", "absent": "does not exist",
              "binary": "not a text file"}
    for name, cause in causes.items():
        result = mbgated("-c", folder / name, "--check")
        assert result.returncode == 78 and cause in result.stderr


def test_a_slow_poll_of_the_chiller_earns_a_warning(run):
    result = run('lines = ({ name = "lan"; tcp = "chiller.invalid"; });\n devices = ({ name = "c";'
                 'driver = "smc-hrl"; line = "lan"; block = 1; poll_ms = 29000; });')
    assert result.returncode == 0 and re.search(r"conf:2: warning: .*AL34", result.stderr)


def test_the_limits_hold_a_large_site_and_are_refused_beyond(run):
    def site(count):
        return config_text({
            "lines": [{"name": f"l{n}", "tcp": f"h{n}.invalid"} for n in range(min(count, 1024))],
            "devices": [{"name": f"d{n}", "driver": "rk-ssa", "line": f"l{n}", "block": n % 64 + 1,
                         "table": n // 64 + 1} for n in range(count)]})
    assert run(site(1024)).returncode == 0
    assert "there are 1025 devices; the limit is 1024" in run(site(1025)).stderr
    assert "nested more than" in run("a = " + "(" * 100000).stderr
    assert "more than 100 settings" in run("".join(f"k{n}=1;" for n in range(90000))).stderr


def test_the_command_line():
    assert mbgated("-c", ROOT / "conf/example.conf", "--check").stderr == ""
    assert re.fullmatch(r"mbgated \d+\.\d+\.\d+\n", mbgated("--version").stdout)
    assert "--map" in mbgated("--help").stdout
    for arguments in ["--map=xml"], ["--nonsense"], ["stray.conf"]:
        assert mbgated(*arguments).returncode == 64
