"""The reply guard under every order of events, and the same with each of its rules taken out."""
import pathlib
import subprocess

import pytest

ROOT = pathlib.Path(__file__).resolve().parents[2]
GUARD = ROOT / "src/lib/master/line/reply_guard.c"
REST = [ROOT / "tests/unit/master/explore_reply_guard.c", ROOT / "src/lib/modbus/pdu.c"]

# The most exchanges, foreign requests, busy replies and pauses; and whether the adapter echoes.
SEARCHES = ["2 1 1 1 1", "4 0 1 1 0", "5 0 0 1 0", "4 0 1 0 1", "3 1 1 1 0", "4 1 0 0 0"]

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
    modbus = subprocess.check_output(["pkg-config", "--cflags", "libmodbus"], text=True)
    libraries = [] if "-r" in arguments else ["-lmodbus"]
    subprocess.run(["cc", "-w", "-D_GNU_SOURCE", f"-I{ROOT}/include", f"-I{GUARD.parent}",
                    *modbus.split(), *arguments, *libraries], check=True)


def search_with(program, search):
    return subprocess.run([program, *search.split()], text=True, stdout=subprocess.PIPE)


@pytest.fixture(scope="module")
def rest(tmp_path_factory):
    """All of the search but the guard. Sanitizers would make it several times slower."""
    rest = tmp_path_factory.mktemp("explorer") / "rest.o"
    compile_c("-O2", "-r", *REST, "-o", rest)
    return rest


def test_no_order_of_events_breaks_the_invariant_or_delays_recovery(tmp_path):
    compile_c("-O3", "-flto", GUARD, *REST, "-o", tmp_path / "explore")
    for search in SEARCHES:
        result = search_with(tmp_path / "explore", search)
        assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("code, replacement, claim",
                         [pytest.param(*rule[1:], id=rule[0]) for rule in RULES])
def test_the_search_fails_without_the_rule(rest, tmp_path, code, replacement, claim):
    source = GUARD.read_text()
    assert source.count(code) == 1
    (tmp_path / "guard.c").write_text(source.replace(code, replacement))
    # These searches end early, so optimising would take longer than it saves.
    compile_c("-O0", tmp_path / "guard.c", rest, "-o", tmp_path / "explore")
    results = (search_with(tmp_path / "explore", search) for search in SEARCHES)
    failure = next((result.stdout for result in results if result.returncode), "it passed")
    assert claim in failure.splitlines()[0], failure
