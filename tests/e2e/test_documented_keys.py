"""The daemon decides which keys there are. The tables in docs/ and the man page must agree."""

import re
from collections import namedtuple

import pytest

from gateway import ROOT, config_text, mbgated

ODD = {"q" * 30: 1}
MAN = (ROOT / "docs/man/mbgate.conf.5").read_text()
PLAIN_DEFAULT = r'(?i)`?"?(\d+|true|false|required|(?<=")[\w-]+)"?`?'

# `place` puts keys into a configuration. `table` is a page, a heading in it, and its keys' prefix.
Group = namedtuple("Group", "place table")
GROUPS = {
    **{name: Group(lambda keys, name=name: {name: keys}, ("configuration", "`server`", f"{name}."))
       for name in ("server", "control", "http")},
    "server.tls": Group(lambda keys: {"server": {"tls": keys}}, ("security", "", "")),
    "lines": Group(lambda keys: {"lines": [keys]}, ("configuration", "`lines`", "")),
    "devices": Group(lambda keys: {"devices": [keys]}, ("configuration", "`devices`", "")),
    "generic": Group(lambda keys: {"devices": [{"driver": "generic", "options": keys}]},
                     ("generic", "Options", "")),
    "failsafe": Group(lambda keys: {"failsafe": keys}, ("failsafe", "", "")),
    "mqtt": Group(lambda keys: {"mqtt": keys}, ("mqtt", "", "")),
    "maps": Group(lambda keys: {"maps": [keys]}, ("configuration", "`maps`", "")),
    "routes": Group(lambda keys: {"routes": [keys]}, ("routes", "", "")),
}
# Groups within a key, which that key's own entry describes.
INNER = [("mqtt", "tls", ODD), ("mqtt", "deadbands", [ODD]), ("failsafe", "actions", [ODD])]


@pytest.fixture
def errors(folder):
    def check(config):
        (folder / "odd.conf").write_text(config_text(config))
        return mbgated("--check", "-c", folder / "odd.conf").stderr
    return check


def taken(errors):
    return set(re.search(r'key "q+" in .*, which takes (.*)', errors)[1].split(", ")) - {"none"}


def table_rows(page, heading, prefix):
    """By key, its row's cells by their titles."""
    text = (ROOT / f"docs/{page}.md").read_text()
    table = re.search(r"(?m)^\| (?:Key|Option) \|.*\n(?:\|.*\n)+",
                      text[text.index(f"## {heading}") if heading else 0:])[0]
    lines = table.replace("| |", "|  |").splitlines()
    titles, _, *rows = [line[1:-1].split(" | ") for line in lines]
    return {key.removeprefix(prefix): dict(zip(map(str.strip, titles), map(str.strip, row)))
            for row in rows for key in re.findall("`(.*?)`", row[0]) if key.startswith(prefix)}


def man_section(name):
    return re.search(rf"(?ms)^\.Ss {re.escape(name)}\n(.*?)^\.S[hs]", MAN)[1]


def man_entries(name):
    """By key, its entry's text, with any list inside it."""
    entries, keys, depth = {}, [], 0
    for line in man_section(name).splitlines():
        depth += line.startswith(".Bl") - line.startswith(".El")
        if depth == 1 and line.startswith(".It"):
            keys = re.findall(r"(?:Ic|,) (\w+)", line.replace(", Ic", ","))
        for key in keys if depth else []:
            entries[key] = entries.get(key, "") + line + "\n"
    return entries


def has_word(text, word):
    return re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text, re.I)


def test_no_group_is_left_out_here(errors):
    assert taken(errors(ODD)) == set(GROUPS) - {"server.tls", "generic"}


@pytest.mark.parametrize("name", GROUPS)
def test_the_daemon_the_table_and_the_man_page_have_the_same_keys(errors, name):
    group = GROUPS[name]
    keys = taken(errors(group.place(ODD)))
    assert set(table_rows(*group.table)) == keys
    assert set(man_entries(name)) == keys


@pytest.mark.parametrize("name", GROUPS)
def test_the_man_page_has_the_defaults_of_the_table_and_the_limits_of_the_daemon(errors, name):
    group = GROUPS[name]
    entries = man_entries(name)
    rows = table_rows(*group.table)
    missing = []
    for key, row in rows.items():
        plain = re.fullmatch(PLAIN_DEFAULT, row["Default"])
        if plain and not has_word(entries[key], plain[1]):
            missing.append((key, plain[1]))
    refusals = errors(group.place(dict.fromkeys(rows, -1)))
    for key, highest in re.findall(r"(\w+) is -1; it must be a whole number from \d+ to (\d+)",
                                   refusals):
        # A unit id or an address is a byte, as every reader knows.
        if highest != "255" and not has_word(entries[key], highest):
            missing.append((key, highest))
    assert missing == []


@pytest.mark.parametrize("name, key, value", INNER)
def test_inner_keys_are_described_with_the_key_that_holds_them(errors, name, key, value):
    group = GROUPS[name]
    for inner in taken(errors(group.place({key: value}))):
        assert has_word(table_rows(*group.table)[key]["Meaning"], inner), inner
        assert has_word(man_entries(name)[key], inner), inner


def test_the_man_page_names_the_columns_of_a_point_list(errors):
    columns = taken(errors(GROUPS["generic"].place({"columns": ODD})))
    assert [name for name in columns if not has_word(man_entries("generic")["columns"], name)] == []


def test_each_option_of_a_driver_is_on_its_page_and_in_the_man_page(errors):
    drivers = re.search("the drivers are (.*), generic",
                        errors({"devices": [{"driver": "q" * 30}]}))[1].split(", ")
    shared = set(table_rows(*GROUPS["generic"].table))
    for driver in drivers:
        own = taken(errors({"devices": [{"driver": driver, "options": ODD}]})) - shared
        assert set(man_entries(driver)) == own
        page = (ROOT / f"docs/devices/{driver}.md").read_text()
        assert [key for key in own if not has_word(page, key)] == []
