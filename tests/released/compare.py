"""Runs a release's end-to-end tests on today's programs, and holds them to differences.toml."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

DIFFERENCES = Path(__file__).with_name("differences.toml")
# The old tests cannot be mended, and a busy machine upsets some of them.
REPEATS = 2


def run(source: Path, build: Path, report: str, arguments: list[str]) -> dict[str, str]:
    """Gives the failure of each test that ran, which is empty if it passed."""
    results = source / f"{report}.xml"
    results.unlink(missing_ok=True)
    with (source / f"{report}.log").open("w") as log:
        status = subprocess.call(
            [sys.executable, "-m", "pytest", "-q", "--tb=short", "--junitxml", results, *arguments],
            cwd=source / "tests/e2e", env={**os.environ, "MBGATE_BUILD": str(build)}, stdout=log)
    if status not in (0, 1):
        sys.exit(f"pytest ended with {status}; see {log.name}")
    outcomes: dict[str, str] = {}
    for case in ElementTree.parse(results).iter("testcase"):
        if case.find("skipped") is None:
            test = f"{case.get('classname')}.py::{case.get('name')}"
            outcomes[test] = outcomes.get(test, "") + "".join(
                part.text or part.tag for part in case if part.tag in ("failure", "error"))
    return outcomes


def compare(release: str, source: Path, today: Path, workers: str, arguments: list[str]) -> bool:
    listed = tomllib.loads(DIFFERENCES.read_text())
    not_run = listed["not_run"].get(release, {})
    expected = {test: (sign, difference["reason"])
                for difference in listed["difference"]
                if release in difference["releases"] for test, sign in difference["tests"].items()}

    def surprises() -> list[str]:
        return [test for test, failure in outcomes.items()
                if (expected[test][0] not in failure if test in expected else failure)]

    print(f"Running the tests of {release}; pytest writes to {source}/all.log", flush=True)
    outcomes = run(source, today, "all",
                   ["-n", workers, *(f"--deselect={test}" for test in not_run), *arguments])
    for repeat in range(REPEATS):
        if again := surprises():
            print("Repeating alone:", *again, sep="\n  ", flush=True)
            outcomes |= run(source, today, f"repeat-{repeat + 1}", again)

    wrong = surprises()
    failed = [test for test in wrong if outcomes[test]]
    on_its_own = run(source, source / "build", "own", failed) if failed else {}
    for test in wrong:
        if not outcomes[test]:
            print(f"NO LONGER DIFFERS: {test}")
        elif on_its_own.get(test):
            print(f"FAILS WITH THE PROGRAMS OF {release} TOO: {test}\n{outcomes[test]}\n")
        else:
            print(f"UNEXPECTED DIFFERENCE: {test}\n{outcomes[test]}\n")
    differing = [test for test in outcomes if test in expected and test not in wrong]
    for test in differing:
        print(f"Expected: {test}\n  {expected[test][1]}")
    for test, reason in not_run.items():
        print(f"Not run: {test}\n  {reason}")
    for test in [] if arguments else expected.keys() - outcomes.keys():
        print(f"LISTED, BUT DID NOT RUN: {test}")
        wrong.append(test)
    print(f"{release}: {len(outcomes)} tests ran, {len(differing)} differ as expected, "
          f"{len(wrong)} are not as expected.")
    return not wrong


if __name__ == "__main__":
    _, release, source, today, workers, *arguments = sys.argv
    sys.exit(not compare(release, Path(source), Path(today), workers, arguments))
