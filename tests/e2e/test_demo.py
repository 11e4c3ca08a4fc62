"""scripts/demo, and the addresses and commands that it prints."""

import json
import os
import re
import shlex
import subprocess
import urllib.request

from gateway import PATIENCE, ROOT
from simulator import BUILD


def test_the_demo_shows_values_and_its_hints_work(cleanup):
    demo = cleanup.enter_context(subprocess.Popen(
        [ROOT / "scripts/demo", "--mqtt", "--seconds", str(PATIENCE)], stdout=subprocess.PIPE,
        text=True, env={**os.environ, "MBGATE_BUILD": str(BUILD.resolve())}))
    cleanup.callback(demo.terminate)
    shown = ""
    while not re.search(r"[\d.]+ kVA +[\d.]+ degC +[\d.]+ W", shown):
        line = demo.stdout.readline()
        assert line, shown
        shown += line

    url = re.search(r"http://127\.0\.0\.1:\d+/", shown)[0]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url + "api/v1/devices", timeout=PATIENCE) as response:
        assert len(json.load(response)["devices"]) == 5
    status = re.search(r"\S+/mbgatectl -s (\S+) status", shown)
    assert subprocess.run(status[0].split(), timeout=PATIENCE).returncode == 0
    follow = shlex.split(re.search(r"mosquitto_sub .*", shown)[0])
    assert b'"quality":' in subprocess.check_output([*follow, "-C", "1"], timeout=PATIENCE)

    demo.terminate()
    assert demo.wait(PATIENCE) == 0 and not os.path.exists(os.path.dirname(status[1]))
