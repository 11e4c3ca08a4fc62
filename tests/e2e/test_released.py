"""What a release has promised, and the lists that are generated from the drivers."""

import csv
import subprocess

from gateway import MBGATED, ROOT, mbgated

RELEASED = ROOT / "tests/released"


def test_the_released_configuration_still_loads_and_no_released_tag_has_moved():
    result = mbgated("-c", RELEASED / "site.conf", "--map=csv")
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(
        "tag,unit,address,reference,type,words,access,units,min,max,source,description\n")
    present = {row["tag"]: row for row in csv.DictReader(result.stdout.splitlines())}
    with (RELEASED / "point-map.csv").open() as file:
        released = list(csv.DictReader(file))
    for row in released:
        assert {key: present.get(row["tag"], {}).get(key) for key in row} == row
    assert set(present) == {row["tag"] for row in released}, "append new tags to point-map.csv"


def test_the_point_lists_in_the_docs_are_current(folder):
    subprocess.run([ROOT / "scripts/point-lists", MBGATED, folder], check=True)
    generated = {path.name: path.read_text() for path in folder.iterdir()}
    assert len(generated) == 5
    assert generated == {path.name: path.read_text() for path in (ROOT / "docs/points").iterdir()}
