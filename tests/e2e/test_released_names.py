"""No released key, metric, command or flag may disappear."""

import re
import subprocess

from admin import MBGATECTL
from gateway import MBGATED, ROOT, config_text, mbgated
from test_documented_keys import GROUPS, INNER, ODD, taken


def present_names(folder):
    def keys(config):
        (folder / "odd.conf").write_text(config_text(config))
        return taken(mbgated("--check", "-c", folder / "odd.conf").stderr)

    names = {f"key {name}.{key}" for name, group in GROUPS.items()
             for key in keys(group.place(ODD))}
    names |= {f"key {name}.{outer}.{key}" for name, outer, value in INNER
              for key in keys(GROUPS[name].place({outer: value}))}
    names |= {f"metric {name.decode()}"
              for name in re.findall(rb"(?<=\0)mbgate_[a-z_]+(?=\0)", MBGATED.read_bytes())}
    for program in MBGATED, MBGATECTL:
        usage = subprocess.check_output([program, "--help"], text=True)
        names |= {f"{program.name} {word}"
                  for word in re.findall(r"--[a-z-]+|(?<=\n  )[a-z]+", usage)}
    return names


def test_the_names_are_the_released_ones(folder):
    released = set((ROOT / "tests/released/names.txt").read_text().splitlines())
    present = present_names(folder)
    assert released - present == set()
    assert present - released == set(), "add new names to names.txt"
