"""Adds up JUnit result files into one line: N passed, N failed."""

import sys
from pathlib import Path
from xml.etree import ElementTree

passed = failed = skipped = 0
for path in map(Path, sys.argv[1:]):
    if not path.exists():
        failed += 1
        continue
    for case in ElementTree.parse(path).iter("testcase"):
        if case.find("failure") is not None or case.find("error") is not None:
            failed += 1
        elif case.find("skipped") is not None:
            skipped += 1
        else:
            passed += 1
print(f"{passed} passed, {failed} failed" + (f", {skipped} skipped" if skipped else ""))
sys.exit(1 if failed or not passed else 0)
