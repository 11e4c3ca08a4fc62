"""No released key, metric, command or flag may disappear."""

import re
import subprocess

import pki
from admin import MBGATECTL
from gateway import MBGATED, ROOT, config_text, mbgated, wait_until
from mqtt_site import Site
from test_documented_keys import GROUPS, INNER, ODD, taken


def present_names(folder):
    def keys(config):
        (folder / "odd.conf").write_text(config_text(config))
        return taken(mbgated("--check", "-c", folder / "odd.conf").stderr)

    names = {f"key {name}.{key}" for name, group in GROUPS.items()
             for key in keys(group.place(ODD))}
    names |= {f"key {name}.{outer}.{key}" for name, outer, value in INNER
              for key in keys(GROUPS[name].place({outer: value}))}
    for program in MBGATED, MBGATECTL:
        usage = subprocess.check_output([program, "--help"], text=True)
        names |= {f"{program.name} {word}"
                  for word in re.findall(r"--[a-z-]+|(?<=\n  )[a-z]+", usage)}
    return names


def scraped_names(rig, site, folder):
    """A gateway with every feature in use. Only a sample counts, not a line of help."""
    (folder / "list.csv").write_text("name,address,table,type\nflow,118,holding,u16\n")
    (folder / "map.csv").write_text("address,tag\n0,pump.flow\n")
    rig.device("pump").update(driver="generic", options={"points": str(folder / "list.csv")})
    rig.config["devices"].remove(rig.device("routed"))
    rig.config.update(
        maps=[{"unit": 2, "file": str(folder / "map.csv")}],
        routes=[{"unit": 3, "line": "bus", "timeout_ms": 5000}],
        failsafe={"clients": ["127.0.0.2"], "actions": [{"tag": "chiller.run", "value": 0}]})
    pki.Site(rig.config, folder)
    site.start(rig.config)
    site.publish()
    site.gateway.words(118, unit=3)
    wait_until(lambda: site.admin.point("chiller.model")["quality"] == "good", "a text")
    return {f"metric {name}"
            for name in re.findall(r"^\w+", site.admin.fetch("/metrics").text, re.M)}


def test_the_names_are_the_released_ones(make_rig, folder, cleanup, start_gateway):
    rig = make_rig("bus,tcp,mbap,0,8N1,chiller=smc-hrl@1,pump=sinclair@2,routed=sinclair@3")
    released = set((ROOT / "tests/released/names.txt").read_text().splitlines())
    present = present_names(folder) | scraped_names(
        rig, Site(folder, cleanup, start_gateway), folder)
    assert released - present == set()
    assert present - released == set(), "add new names to names.txt"
