"""The reply guard under every order of events, and the same with each of its rules taken out."""
import pathlib
import subprocess

import pytest

ROOT = pathlib.Path(__file__).resolve().parents[2]
GUARD = ROOT / "src/lib/master/line/reply_guard.c"

# The most exchanges, foreign requests, busy replies and pauses; and whether the adapter echoes.
SEARCHES = ["4 0 1 1 0", "2 1 1 1 1", "5 0 0 1 0", "4 0 1 0 1", "3 1 1 1 0", "4 1 0 0 0"]

WRONG = "an accepted reply answers our request"
SLOW = "in time"
# A rule, the code that keeps it, what takes its place, and the claim that must then fail.
RULES = [
    ("late replies are doubted", "verdict = VERDICT_MAYBE_LATE;", ";", WRONG),
    ("foreign replies are doubted", "verdict = VERDICT_MAYBE_FOREIGN;", ";", WRONG),
    ("foreign requests stay open", "add_request(guard, pdu, true, false, now);", "", WRONG),
    ("a copy of our request may be foreign", "if (open->echo_due) {", "{", WRONG),
    ("crossed requests have no order",
     "guard->round += !guard->in_exchange;", "guard->round++;", WRONG),
    ("a reply to one of two crossed requests closes neither",
     "guard->open[i].round == round", "false", WRONG),
    ("busy closes no rival", "(overtakes || ", "(", WRONG),
    ("busy closes nothing earlier", "while (!overtakes && ", "while (", WRONG),
    ("only the oldest fitting request is closed", "if (oldest == guard->count)\n        return;",
     "if (oldest == guard->count)\n        return;\n    oldest = guard->count - 1;", WRONG),
    ("time counts only where probes fail", "while (trusts_time(guard) && ", "while (", WRONG),
    ("a request lapses only after its allowance",
     "+ allowance, sent_at", "+ allowance / 2, sent_at", WRONG),
    ("allowances add up", "usec_max(at, sent_at) + allowance", "sent_at + allowance", WRONG),
    ("a reply restarts the allowance", "guard->free_at = now;", "", WRONG),
    ("a lapsed request took its time", "if (lapsed)\n", "if (false)\n", WRONG),
    ("only a slave that answers no read is exempt",
     "&& !guard->answers_reads && !open", "&& !open", WRONG),
    ("only confirmations are exempt", "(is_exception(reply) || !is_exempt", "(!is_exempt", WRONG),
    ("an echo is expected", "if (open->echo_due) {", "if (false) {", "an echo is not taken"),
    ("a confirmation accuses nobody",
     "= !pdu_confirms_by_echo(pdu);", "= true;", "not taken for another"),
    ("another master is reported", "return surely_foreign;", "return false;", "is noticed"),
    ("a blocked request gets a probe", "return open && !(", "return false && !(", SLOW),
    ("a probe has another length", "while (blocker(guard, request));", "while (false);", SLOW),
    ("a refused probe closes a request",
     "if (!has_rival)", "if (!has_rival && !is_exception(reply))", SLOW),
    ("probes change their function", "*request = other;", ";", SLOW),
    ("ignored probes end in a wait", "guard->purpose == PURPOSE_GUESSED_PROBE", "false", SLOW),
]


def compile_c(*arguments):
    modbus = subprocess.check_output(["pkg-config", "--cflags", "--libs", "libmodbus"], text=True)
    subprocess.run(["cc", "-O2", "-w", "-D_GNU_SOURCE", f"-I{ROOT}/include", f"-I{GUARD.parent}",
                    *arguments, *modbus.split()], check=True)


@pytest.fixture(scope="module")
def explorer(tmp_path_factory):
    """Builds the search around a guard's source. Sanitizers would make it several times slower."""
    folder = tmp_path_factory.mktemp("explorer")
    compile_c("-c", ROOT / "tests/unit/master/explore_reply_guard.c", "-o", folder / "explore.o")
    compile_c("-c", ROOT / "src/lib/modbus/pdu.c", "-o", folder / "pdu.o")

    def build(source):
        (folder / "guard.c").write_text(source)
        compile_c(folder / "guard.c", folder / "explore.o", folder / "pdu.o",
                  "-o", folder / "explore")
        return lambda search: subprocess.run([folder / "explore", *search.split()], text=True,
                                             stdout=subprocess.PIPE)
    return build


def test_no_order_of_events_breaks_the_invariant_or_delays_recovery(explorer):
    explore = explorer(GUARD.read_text())
    for search in SEARCHES:
        result = explore(search)
        assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("code, replacement, claim",
                         [pytest.param(*rule[1:], id=rule[0]) for rule in RULES])
def test_the_search_fails_without_the_rule(explorer, code, replacement, claim):
    source = GUARD.read_text()
    assert source.count(code) == 1
    explore = explorer(source.replace(code, replacement))
    failures = (result.stdout for result in map(explore, SEARCHES) if result.returncode)
    failure = next(failures, "it passed")
    assert claim in failure.splitlines()[0], failure
