"""What meson install leaves behind, and whether the manual pages keep up with the programs."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from gateway import PATIENCE, ROOT
from simulator import BUILD

PAGES = {"mbgated": "man8/mbgated.8", "mbgatectl": "man1/mbgatectl.1",
         "mbgate-sim": "man1/mbgate-sim.1", "mbgate.conf": "man5/mbgate.conf.5",
         "mbgate-mqtt": "man8/mbgate-mqtt.8"}
PROGRAMS = ["mbgated", "mbgatectl", "mbgate-mqtt", "mbgate-sim"]
FLAG = r"(?<![\w-])--?[a-z][a-z-]*"


def attempt(*command, **keywords):
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=PATIENCE,
                          cwd="/", **keywords)


def run(*command, **keywords):
    result = attempt(*command, **keywords)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


class Install:
    """The build under test, installed with `root` as DESTDIR."""

    def __init__(self, root):
        self.root = root
        run("meson", "install", "--no-rebuild", "-C", BUILD.resolve(),
            env={**os.environ, "DESTDIR": str(root)})

    def find(self, ending):
        [path] = self.root.glob(f"**/{ending}")
        return path

    def program(self, name):
        return self.find(f"bin/{name}")

    def real_path(self, path):
        return "/" + str(path.relative_to(self.root))

    def page(self, name):
        text = run("mandoc", "-T", "ascii", "-O", "width=1000", self.find(PAGES[name]))
        return re.sub(".\b", "", text)

    def flags(self, name):
        return set(re.findall(FLAG, run(self.program(name), "--help")))

    def complete(self, *words):
        script = """
            . /usr/share/bash-completion/bash_completion; . "$0"
            COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)) COMP_LINE="$*" COMP_POINT=${#COMP_LINE}
            read -r _ _ function _ < <(complete -p "$1")
            $function "$1"; printf '%s\n' "${COMPREPLY[@]}"
        """
        path = f"{self.program(words[0]).parent}:{os.environ['PATH']}"
        return set(run("bash", "-c", script, self.find(f"completions/{words[0]}"), *words,
                       env={**os.environ, "PATH": path}).split())


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    return Install(tmp_path_factory.mktemp("root"))


def test_the_daemon_looks_where_the_configuration_is_installed(install):
    path = install.real_path(install.find("mbgate/mbgate.conf"))
    assert f"(default {path})" in run(install.program("mbgated"), "--help")


@pytest.mark.parametrize("name, devices", [("mbgate.conf", 0), ("example.conf", 5)])
def test_the_installed_configurations_are_valid(install, name, devices):
    result = attempt(install.program("mbgated"), "--check", "-c", install.find(f"mbgate/{name}"))
    assert result.stdout.endswith(f"Devices: {devices}.\n")
    assert result.stderr == ""


def test_the_settings_in_the_comments_of_the_default_are_valid(install, folder):
    text = install.find("mbgate/mbgate.conf").read_text()
    (folder / "all.conf").write_text(re.sub(r"(?m)^( *)# ( *(\w+ = |\{))", r"\1\2", text))
    assert "Devices: 2." in run(install.program("mbgated"), "--check", "-c", folder / "all.conf")


def test_installing_again_keeps_what_was_edited(folder):
    files = list(Install(folder).find("mbgate/mbgate.conf").parent.iterdir())
    for path in files:
        path.write_text("edited")
        os.utime(path, (0, 0))
    Install(folder)
    assert {path.read_text() for path in files} == {"edited"}


@pytest.mark.parametrize("options, config", [
    ([], "/etc/mbgate"),
    (["--prefix=/opt/plant tools"], "/opt/plant tools/etc/mbgate"),
    (["--prefix=/opt/plant", "--sysconfdir=/etc/opt"], "/etc/opt/mbgate"),
])
def test_the_prefix_decides_where_everything_goes(folder, options, config):
    run("meson", "setup", folder, ROOT, "-Dtests=false", *options)
    prefix = options[0].removeprefix("--prefix=") if options else "/usr/local"
    installed = json.loads((folder / "meson-info/intro-installed.json").read_text())
    assert all(Path(path).is_relative_to(prefix) for path in installed.values())
    assert f'"{config}/mbgate.conf' in (folder / "compile_commands.json").read_text()
    unit = (folder / "systemd/mbgated.service").read_text()
    assert re.findall(r'(?m)^Exec\w+="(.*)/', unit) == [f"{prefix}/bin"] * 3


@pytest.mark.parametrize("name", ["mbgated", "mbgate-mqtt"])
def test_the_units_are_sound_and_locked_down(install, folder, name):
    service = install.find(f"{name}.service")
    run("systemd-analyze", "security", "--offline=true", "--threshold=18", service)
    (folder / service.name).write_text(service.read_text().replace('="/', f'="{install.root}/'))
    result = attempt("systemd-analyze", "verify", "--man=no", "--recursive-errors=no",
                     folder / service.name, install.find("mbgated.socket"))
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("page", PAGES.values())
def test_the_pages_are_well_formed(install, page):
    run("mandoc", "-T", "lint", "-W", "warning", install.find(page))


@pytest.mark.parametrize("name", PROGRAMS)
def test_every_flag_is_in_the_manual_and_the_completion(install, name):
    flags = install.flags(name)
    assert "--version" in flags
    assert flags <= set(re.findall(FLAG, install.page(name)))
    contexts = [[], *([word] for word in install.complete(name, "") if word[0] != "-")]
    offered = set().union(*(install.complete(name, *words, "--") for words in contexts))
    assert {flag.rstrip("=") for flag in offered} == {flag for flag in flags if flag[1] == "-"}


def test_completion_knows_the_running_plant(install, make_rig, folder):
    rig = make_rig("heater", "ssa")
    rig.config["control"] = {"socket": f"{folder}/control"}
    rig.start()
    command = "mbgatectl", "-s", f"{folder}/control"
    assert install.complete(*command, "trace", "") == {"heater", "ssa"}
    assert install.complete(*command, "get", "heater.output_v") == {"heater.output_voltage"}
    assert install.complete(*command, "set", "heater.output_v") == set()
    assert install.complete(*command, "set", "heater.control_m") == {"heater.control_mode"}
    assert install.complete(*command, "set", "heater.control_mode", "v") == {
        "voltage", "voltage_square"}
    assert install.complete(*command, "set", "ssa.power_on", "") == {"on", "off"}
