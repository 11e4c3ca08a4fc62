"""Brokers that refuse messages, lose acknowledgements, or know only MQTT 3.1.1."""

import pytest

from gateway import wait_until
from mqtt_peers import CONNECT, PUBACK, Link, Subscriber
from mqtt_site import Site

# After a restart, mosquitto applies only patterns to an anonymous subscriber that is not yet back.
READ_ONLY = "pattern read #\n"
ALLOW_ALL = READ_ONLY + "topic readwrite #\n"


@pytest.fixture
def site(folder, cleanup, start_gateway):
    (folder / "acl").write_text(ALLOW_ALL)
    # Without a limit on its queues, Debian's mosquitto hangs up after each refusal.
    return Site(folder, cleanup, start_gateway,
                f"persistence true\nmax_queued_messages 100000\nacl_file {folder}/acl")


@pytest.mark.parametrize("rules, state, cause", [
    (READ_ONLY, "blocked", "Not authorized"),
    (ALLOW_ALL + "topic deny mbgate/n/meter/c0/history\n", "online", "the history of meter.c0"),
], ids=["all", "history"])
def test_what_the_broker_refuses_is_kept_until_it_takes_it(site, rules, state, cause):
    site.broker.set_rules(rules)
    site.broker.stop()
    site.start_counting(width=2, flush_ms=500)
    site.publish(wait=False).wait_for_log("offers")
    first, last = site.counter.advance(2), site.counter.advance(20)
    site.broker.start()
    wait_until(lambda: cause in (site.report()["cause"] or ""), "the refusal")
    site.wait_for(state=state, lost=0)
    if state == "online":
        wait_until(lambda: {*range(first, last)} <= {*site.values("meter.c1", "/history")})
    assert site.report()["held"] >= last - first and not site.values("meter.c0", "/history")
    assert f"\nmbgate_mqtt_up {int(state == 'online')}\n" in site.admin.fetch("/metrics").text
    site.broker.set_rules(ALLOW_ALL)
    site.wait_for_counts(first, last)
    site.wait_for(state="online", lost=0)


def test_a_broker_that_hangs_up_after_a_refusal_is_not_taken_for_a_rival(
        folder, cleanup, start_gateway):
    (folder / "acl").write_text("topic read #\n")
    site = Site(folder, cleanup, start_gateway, f"acl_file {folder}/acl")
    site.start_counting()
    site.publish(wait=False)
    wait_until(lambda: "Not authorized" in (site.report()["cause"] or ""), "the refusal")
    assert site.report()["state"] != "online" and site.report()["delivered"] == 0


def test_a_broker_that_stops_raises_no_doubt_about_the_settings(site):
    """The link keeps the port open and hangs up, as a broker does while it shuts down."""
    link, attempts = site.own(Link(site.broker)), []
    link.serve = lambda near: attempts.append(near) or Link.serve(link, near)
    site.start_counting(broker=link.address, protocol="5")
    site.publish()
    for stops in 1, 2:
        site.broker.stop()
        attempts.clear()
        wait_until(lambda: len(attempts) > 1, "an attempt to fail")
        site.broker.start()
        wait_until(lambda: site.publisher.log().count("connected to") > stops, "a connection")
    assert "?" not in site.publisher.log()


def test_a_rival_of_the_same_name_is_suspected(site):
    site.start_counting()
    site.publish()
    site.own(Subscriber(site.broker, name="mbgate-n"))
    site.publisher.wait_for_log("does another gateway have our node name")


def test_it_goes_on_after_a_lost_acknowledgement(site):
    link = site.own(Link(site.broker))
    site.start_counting(broker=link.address, keepalive_s=5)
    site.publish()
    first, lost = site.counter.count, []
    link.lets_pass = lambda packet, _: packet.kind != PUBACK or lost or lost.append(packet)
    site.wait_for(state="blocked")
    site.wait_for(state="online")
    site.wait_for_counts(first + 1, site.counter.advance(5))


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["refuses", "hangs up"])
def test_it_falls_back_to_3_1_1_unless_told_not_to(site, answer):
    def as_an_old_broker(packet, client):
        if packet.kind == CONNECT and packet.body[6] == 5:
            client.sendall(answer)
            raise ConnectionError
        return True

    link = site.own(Link(site.broker))
    link.lets_pass = as_an_old_broker
    site.start_counting(broker=link.address, protocol="5")
    site.publish(wait=False).wait_for_log("cannot connect")
    assert {packet.body[6] for packet in link.packets} == {5}
    del site.keys["protocol"]
    assert site.gateway.reload()
    site.wait_for(state="online", protocol="3.1.1", sees_refusals=False, cause=None)
    assert "cannot be seen with MQTT 3.1.1" in site.admin.run("status").stdout
    site.wait_for_counts(site.counter.count + 1, site.counter.advance(3))
