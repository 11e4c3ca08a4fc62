"""--check ends with a group of options. Filled in and pasted, it must load the list."""

import re
import shlex

import pytest

from gateway import mbgated

DEVICE = """lines = ({ name = "lan"; tcp = "127.0.0.1:1"; });
devices = ({ name = "m"; driver = "generic"; line = "lan"; block = 1; %s });
"""


@pytest.fixture
def run(folder):
    def once(group, flag="--check", rest=""):
        (folder / "check.conf").write_text(DEVICE % group + rest)
        return mbgated("-c", folder / "check.conf", flag)
    return once


def filled_in(result, *choices):
    """The group that the output ends with, with a choice for each question mark."""
    group = re.search(r"(?ms)^(options = )?\{$.*^\};?\n\Z", result.stderr)[0]
    assert group.count("?") == len(choices), group
    for choice in choices:
        group = group.replace("?", choice, 1)
    return group


def test_one_round_settles_a_list_in_foreign_words(folder, run):
    rows = "".join(f"p{i};{40001 + i};ENUM8;hold_register;0,1\n" for i in range(40))
    (folder / "a.csv").write_text(f'Nom;Registre;Type;Table;Pas\n{rows}"q;x";40050;3\\";HR;1\n')
    first = run('options = { points = "a.csv"; max_read = 20; write_functions = [ 6 ]; };')
    assert first.returncode == 78 and first.stderr.count('"ENUM8" is not') == 1
    group = filled_in(first, "reference", "scale", "u16", "holding", "f32")
    assert "max_read = 20;" in group and "write_functions = ( 6 );" in group
    second = run(group, "--explain")
    assert (second.returncode, second.stderr) == (0, "")
    assert "m.p39\n  device   holding:39, u16, AB\n  value    raw * 0.1\n" in second.stdout
    assert "m.q_x\n  device   holding:49, f32" in second.stdout


def test_one_round_settles_a_list_without_a_header(folder, run):
    (folder / "a.csv").write_text("pump,flow,12,int16,10,R\npump,level,14,uint32,10,R\n")
    group = filled_in(run('options = { points = "a.csv"; };'), "input", "", "divisor")
    second = run(group, "--explain")
    assert (second.returncode, second.stderr) == (0, "")
    assert "m.level\n  device   input:14, u32" in second.stdout and "raw * 0.1" in second.stdout


@pytest.mark.parametrize("above, below", [
    ("", ""),
    ("Acme meter\n", "Voltages\n"),
    ("Model,3000\nName,Acme meter\n", ""),
    ("Acme meter,revision,1.2,of,2024\n", "Voltages\n"),
], ids=["alone", "heading", "titles", "wide title"])
@pytest.mark.parametrize("header", ["No.,Register No.,Name,Type", "No.,Register No.,Nom,Type,Unit"])
def test_a_header_in_unknown_words_is_found_among_titles(folder, run, header, above, below):
    rows = "".join(f"{i},{40000 + i},p{i},i16\n" for i in range(1, 5))
    (folder / "a.csv").write_text(f"{above}{header}\n{below}{rows}")
    first = run('options = { points = "a.csv"; };')
    assert 'address = "Register No.";' in first.stderr and "no header row" not in first.stderr
    second = run(filled_in(first, "reference", "holding"), "--explain")
    assert second.returncode == 0 and "m.p4\n  device   holding:3, i16" in second.stdout


def test_a_title_that_may_be_a_point_can_be_left_out(folder, run):
    (folder / "a.csv").write_text("Firmware,V2.1\nNom,Registre\na,input:1\n")
    first = run('options = { points = "a.csv"; header = [ "name", "address" ]; type = "u16"; };')
    assert first.returncode == 78 and "If the row is a title" in first.stderr
    assert re.findall(r"m\.(\w+)", run(filled_in(first), "--explain").stdout) == ["a"]


def test_the_group_keeps_earlier_answers_and_can_leave_rows_out(folder, run):
    (folder / "a.csv").write_text(
        "Id,address,type,Step,formula\na,1,E,0.1\nb,2,F\nc,3,E,,x*x\nd,4\n")
    first = run('options = { points = "a.csv"; table = "input"; columns = { name = "Id"; };'
                'synonyms = { E = "i16"; }; only = "!d"; };')
    tags = run(filled_in(first, "scale", "u8"), "--explain").stdout
    assert re.findall(r"m\.(\w)\n  device   (\S+ \w+)", tags) == [
        ("a", "input:1, i16"), ("b", "input:2.0-7, u8")]


def test_an_open_choice_never_loads(folder, run):
    (folder / "a.csv").write_text("name,address,type\na,input:1,E\n")
    group = filled_in(run('options = { points = "a.csv"; };'), "?")
    assert 'synonyms gives "E" the meaning "?"' in run(group).stderr


def test_a_map_has_the_same_reader_and_options(folder, run):
    (folder / "a.csv").write_text("name,address,type,scale\na,input:1,i16,1/10\n")
    (folder / "map.csv").write_text("0,m.a,int,1/10\n2,m.gone\n")
    device = 'options = { points = "a.csv"; };'
    first = run(device, rest='maps = ({ unit = 2; file = "map.csv"; only = "!m.gone";'
                             'header = [ "address", "tag", "type", "scale" ]; });')
    assert first.returncode == 0 and 'warning: column type: "int"' in first.stderr
    second = run(device, "--map", f'maps = ({filled_in(first, "i32")});')
    assert second.stderr == ""
    assert re.search(r"map2\.m\.a,2,0,400001,i32,.*scale 0\.1", second.stdout)


def test_a_maps_mistyped_first_row_is_not_taken_for_a_title(folder, run):
    (folder / "a.csv").write_text("name,address,type\na,input:1,i16\n")
    (folder / "map.csv").write_text("holding 0,m.a\n2,m.a\n")
    result = run('options = { points = "a.csv"; };',
                 rest='maps = ({ unit = 2; file = "map.csv"; header = [ "address", "tag" ]; });')
    assert result.returncode == 78 and '"holding 0" is not an address' in result.stderr


@pytest.mark.parametrize("option, message", [
    ('header = [ "name", "adress" ];', '"adress", which is no column'),
    ('header = [ "name", "type" ];', 'header needs "name" and "address"'),
    ('header = [ "name", "address", "name" ];', '"name" twice'),
    ('header = [ "name", "address" ]; columns = { type = "T"; };', "remove columns"),
    ('synonyms = { E = "u61"; };', 'the meaning "u61"'),
    ('synonyms = ( [ "3", "f32" ] );', "write synonyms = "),
    ('synonyms = "u8";', "a group or a list"),
    ('synonyms = ( [ "tpye", "3", "f32" ] );', '"tpye", which is no column'),
    ('only = [ 3 ];', "only takes text"),
    ("only = [ " + ", ".join(['"a"'] * 257) + " ];", "256 entries at most"),
    ('type = "int17";', 'type is "int17"'),
], ids=lambda text: text[:30])
def test_mistakes_in_the_options_are_named(run, option, message):
    result = run(f'options = {{ points = "a.csv"; {option} }};')
    assert result.returncode == 78 and re.search(r"check\.conf:2: .*" + re.escape(message),
                                                 result.stderr)


def test_a_workbook_gets_a_command_that_converts_it(folder, run):
    (folder / "Jo's list.xlsx").write_bytes(b"PK\3\4\x14\0\6\0")
    errors = run("options = { points = \"Jo's list.xlsx\"; };").stderr
    path = f"{folder}/Jo's list.xlsx"
    assert shlex.split(errors[errors.index("ssconvert"):]) == ["ssconvert", path, path + ".csv"]
