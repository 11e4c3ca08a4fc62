"""Store and forward: outages of the broker, the link, the publisher and the disk."""

import json
import resource
import shutil
import signal
import sqlite3

import pytest

from gateway import ROOT, wait_until
from mqtt_peers import Link, retained
from mqtt_site import Site


@pytest.fixture
def site(folder, cleanup, start_gateway):
    """The broker keeps the subscriber's session through a restart."""
    return Site(folder, cleanup, start_gateway, "persistence true")


def hold(site, changes):
    """Waits until the spool has that many."""
    wait_until(lambda: site.report().get("held", 0) >= changes, "changes in the spool")


def publish_from_rest(site):
    """So that no change comes before the first connection, and is history for that reason."""
    site.counter.running = False
    site.gateway.wait_for("meter.c0", site.counter.count)
    site.publish()
    site.counter.running = True


def test_a_broker_outage_is_replayed_in_order_behind_the_live_values(site):
    site.start_counting(width=5, flush_ms=500, replay_rate=150)
    publish_from_rest(site)
    first = site.counter.advance(2)
    site.broker.stop()
    site.wait_for(state="connecting")
    hold(site, 300)
    last = site.counter.count
    site.broker.start()
    site.wait_for_counts(first, last)

    history = site.values("meter.c0", "/history")
    assert history == list(range(history[0], history[-1] + 1))
    replayed = [got for got in site.subscriber.messages if got.topic.endswith("/history")]
    times = [point["time"] for point in site.points("meter.c0", "/history")]
    assert times == sorted(times)
    live = site.values("meter.c0")
    assert live == sorted(live) and max(live) > last
    earlier = site.subscriber.messages[:site.subscriber.messages.index(replayed[-1])]
    assert any(got.payload.startswith(b'{"value":%d,' % count) and got.topic.endswith("/c0")
               for got in earlier for count in live if count >= last)
    assert not any(topic.endswith("/history") for topic in retained(site.broker))
    site.wait_for(held=0, lost=0)


def test_changes_sent_into_a_dead_link_are_not_lost(site):
    link = site.own(Link(site.broker))
    site.start_counting(broker=link.address, keepalive_s=5)
    site.publish()
    first = site.counter.advance(2)
    link.die()
    link.mend()
    site.publisher.wait_for_log("lost 127.0.0.1 port .*silent")
    site.wait_for_counts(first, site.counter.count)


def test_what_was_spooled_survives_kill_9_with_the_link_dead(site):
    link = site.own(Link(site.broker))
    site.start_counting(broker=link.address, flush_ms=500, keepalive_s=60)
    site.publish()
    first = site.counter.advance(2)
    link.die()
    last = site.counter.advance(20)
    hold(site, site.report()["held"] + last)
    site.publisher.kill()
    link.mend()
    site.publish()
    site.wait_for_counts(first, last)


def test_changes_are_recorded_while_a_connect_hangs_and_through_a_stop(site):
    link = site.own(Link(site.broker))
    link.die()
    site.start_counting(broker=link.address, keepalive_s=60)
    site.publish(wait=False).wait_for_log("offers")
    first = site.counter.advance(2)
    hold(site, 10)
    last = site.counter.advance(3)
    site.counter.advance(10)
    site.publisher.stop()
    link.mend()
    site.publish()
    site.wait_for_counts(first, last)
    wait_until(lambda: "stale" in str(site.points("meter.c0", "/history")), "the mark of the gap")


def test_a_broker_that_is_only_slow_gets_no_change_twice(site):
    site.start_counting(flush_ms=500, keepalive_s=60)
    publish_from_rest(site)
    site.counter.running = False
    site.wait_for_point("meter.c0", value=site.counter.count)
    site.broker.process.send_signal(signal.SIGSTOP)
    site.counter.count += 1
    hold(site, 1)
    site.broker.process.send_signal(signal.SIGCONT)
    site.wait_for_point("meter.c0", value=site.counter.count)
    site.wait_for(held=0, replayed=0)


def test_delivered_changes_never_touch_the_disk(site, folder):
    site.start_counting(flush_ms=5000)
    publish_from_rest(site)
    site.counter.advance(10)

    def written():
        return {path.name: path.stat().st_mtime_ns for path in folder.glob("spool*")}

    before = wait_until(written)
    site.counter.advance(130)
    assert written() == before


def test_a_spool_that_release_1_1_0_wrote_is_replayed_whole(site, folder):
    """Its device counted from 1001 to 1039 in every register, and then the publisher stopped."""
    shutil.copy(ROOT / "tests/released/spool-1.1.0", folder / "spool")
    site.start_counting()
    publish_from_rest(site)
    site.wait_for(replayed=124, held=0, lost=0)
    wait_until(lambda: sum("/history" in got.topic for got in site.subscriber.messages) == 124)
    counts = range(1001, 1040)
    assert site.values("meter.c0", "/history") == [*counts]
    assert site.values("meter.scaled", "/history") == [count / 10 for count in counts]
    assert site.values("meter.wide", "/history") == [str(n * 0x1000100010001) for n in counts]
    first, *_, last = site.points("meter.c0", "/history")
    assert (first["units"], first["time"][:16]) == ("V", "2026-12-23T18:44")
    assert last["quality"] == "stale"
    assert site.subscriber.payloads("mbgate/n/meter/label") == [b""]


def test_history_is_never_published_under_a_new_node_name(site):
    site.start_counting(flush_ms=500)
    site.broker.stop()
    site.publish(wait=False)
    hold(site, 20)
    last = site.counter.count
    site.keys["node"] = "other"
    assert site.gateway.reload()
    site.publisher.wait_for_log(r"\d+ changes are lost: .* another node")
    site.broker.start()
    site.wait_for(state="online", held=0)
    assert site.report()["lost"] >= 20
    assert all((json.loads(got.payload)["value"] or last) >= last
               for got in site.subscriber.messages if "/meter/" in got.topic)


def damage(path):
    path.write_bytes(b"not a database" * 1000)
    return "was damaged.*spool.damaged"


def make_newer(path):
    with sqlite3.connect(path) as database:
        database.executescript("CREATE TABLE t (c); PRAGMA application_id = 0x6D626773;"
                               "PRAGMA user_version = 2")
    return "a later version"


def block(path):
    path.mkdir()
    return "cannot use the spool .*Is a directory"


def fill_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))


@pytest.mark.parametrize("spoil", [damage, make_newer, block, fill_disk])
def test_a_useless_spool_stops_neither_live_values_nor_history(site, folder, spoil):
    site.start_counting(flush_ms=500)
    site.broker.stop()
    if spoil is fill_disk:
        site.publish(wait=False, preexec_fn=fill_disk).wait_for_log("cannot use the spool .*disk")
    else:
        complaint = spoil(folder / "spool")
        site.publish(wait=False).wait_for_log(complaint)
    hold(site, 1)
    first, last = site.counter.count, site.counter.advance(10)
    site.broker.start()
    site.wait_for_counts(first, last)
    site.wait_for(state="online")
    wait_until(lambda: max(site.values("meter.c0")) > last)
    assert ("spool: " in (site.report()["cause"] or "")) == (spoil is not damage)
