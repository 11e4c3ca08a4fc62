"""The tag list as a download, and as a spreadsheet would read it."""

import csv
import io

from admin import start, start_hostile, start_large
from gateway import mbgated

COLUMNS = "tag,unit,address,reference,type,words,access,units,min,max,source,description"


def test_the_download_is_what_the_daemon_prints(make_rig):
    admin, gateway, _ = start(make_rig(), wait=False)
    response = admin.fetch("/map.csv")
    assert response.text == mbgated("-c", gateway.path, "--map").stdout
    assert "attachment" in response.headers["Content-Disposition"]
    header, *rows = csv.reader(io.StringIO(response.text))
    assert ",".join(header) == COLUMNS and {len(row) for row in rows} == {len(header)}


def test_no_cell_can_become_a_formula_or_an_escape(make_rig):
    admin, _, _ = start_hostile(make_rig)
    text = admin.fetch("/map.csv").text
    assert text.startswith("\ufeff"), "Excel needs the mark to read UTF-8"
    assert text[1:].replace("\n", "").isprintable()
    rows = {row["tag"]: row for row in csv.DictReader(io.StringIO(text[1:]))}
    assert rows["odd.big"]["units"] == "'=1+1" and rows["odd.small"]["units"] == 'a"b\\'
    for delimiter in ",;":
        for row in csv.reader(io.StringIO(text[1:]), delimiter=delimiter):
            assert not any(cell.lstrip(' "').startswith(tuple("=+-@")) for cell in row), row


def test_a_reload_during_a_download_does_not_mix_two_lists(start_gateway, folder, cleanup):
    admin, gateway = start_large(start_gateway, folder)
    expected = mbgated("-c", gateway.path, "--map").stdout
    browser = admin.browser()
    cleanup.callback(browser.close)
    browser.request("GET", "/map.csv")
    download = browser.getresponse()
    del gateway.config["devices"][1:]
    assert gateway.reload()
    assert download.read().decode() == expected and expected.count("\n") > 40000
