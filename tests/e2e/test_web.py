"""The web server's routes, and what it does with clients that misbehave."""

import json
import socket

from admin import read_to_end, silence, start, start_large
from gateway import free_port

ROUTES = {"/": "text/html", "/app.js": "text/javascript", "/api/v1/devices": "application/json",
          "/api/v1/devices/ssa": "application/json", "/map.csv": "text/csv",
          "/metrics": "text/plain"}


def test_every_route_answers_get_and_head_on_one_connection(make_rig, cleanup):
    admin, _, _ = start(make_rig("ssa"))
    browser = admin.browser()
    cleanup.callback(browser.close)
    for path, kind in ROUTES.items():
        for method in "HEAD", "GET":
            response = admin.fetch(path + "?x=1", method, browser)
            assert (response.status, response.headers.get_content_type()) == (200, kind)
            assert bool(response.text) == (method == "GET")
            assert "default-src 'none'" in response.headers["Content-Security-Policy"]
            assert response.headers["Cache-Control"] == "no-store"
    for path in "/nothing", "/api/v1/devices/", "/api/v1/devices/none", "/../etc/passwd", "/%00":
        assert admin.fetch(path, browser=browser).status == 404


def test_nothing_but_get_and_head_is_served(make_rig):
    admin, _, sim = start(make_rig("ssa"))
    for method in "POST", "PUT", "DELETE", "PATCH", "OPTIONS", "TRACE":
        response = admin.fetch("/api/v1/devices/ssa", method)
        assert (response.status, response.headers["Allow"]) == (405, "GET, HEAD")
    with admin.visit(b"CONNECT 127.0.0.1:1 HTTP/1.1\r\n\r\n") as tunnel:
        assert tunnel.recv(12) == b"HTTP/1.1 405"
    assert sim.writes("ssa") == []


def test_the_api_has_values_only_while_they_are_fresh(make_rig):
    admin, _, sim = start(make_rig("ssa", "heater"))

    def control_input():
        points = json.loads(admin.fetch("/api/v1/devices/heater").text)["points"]
        return next(point for point in points if point["name"] == "control_input")

    devices = json.loads(admin.fetch("/api/v1/devices").text)["devices"]
    assert [(d["name"], d["state"]) for d in devices] == [("ssa", "online"), ("heater", "online")]
    assert control_input().items() >= {"value": 50, "units": "%", "address": 2008}.items()
    silence(admin, sim, "heater")
    assert control_input().items() >= {"value": None, "quality": "stale"}.items()


def test_allow_read_binds_a_connection_that_is_already_open(make_rig, cleanup):
    admin, gateway, _ = start(make_rig("ssa"))
    browser = admin.browser()
    cleanup.callback(browser.close)
    assert admin.fetch("/metrics", browser=browser).status == 200
    gateway.config["server"].update(allow_read=["127.0.0.2"], allow_write=["127.0.0.2"])
    assert gateway.reload()
    assert admin.fetch("/metrics", browser=browser).status == 403
    assert {admin.fetch(path).status for path in ROUTES} == {403}
    assert gateway.log_lines(r"127\.0\.0\.1.*allow_read")


def test_a_reload_moves_the_server_or_fails_whole(make_rig, cleanup):
    admin, gateway, _ = start(make_rig("ssa"))
    taken = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    gateway.config["http"]["listen"] = f"127.0.0.1:{taken.getsockname()[1]}"
    assert not gateway.reload() and admin.fetch("/").status == 200
    admin.port = free_port()
    gateway.config["http"]["listen"] = f"127.0.0.1:{admin.port}"
    assert gateway.reload() and admin.fetch("/").status == 200


def test_old_pipelining_and_half_closing_clients_get_whole_answers(make_rig):
    admin, _, _ = start(make_rig("ssa"))
    tags = admin.fetch("/map.csv").text.encode()
    old = admin.visit(b"GET /map.csv HTTP/1.0\r\nConnection: keep-alive\r\n\r\n")
    old.shutdown(socket.SHUT_WR)
    head, body = read_to_end(old).split(b"\r\n\r\n", 1)
    assert body == tags and b"Content-Length" not in head
    request = b"GET /api/v1/devices HTTP/1.1\r\nHost: x\r\n"
    requests = (request + b"\r\n") * 4 + request + b"Connection: close\r\n\r\n"
    answers = read_to_end(admin.visit(requests))
    assert answers.count(b"200 OK") == 5 and answers.endswith(b"\r\n0\r\n\r\n")


def test_oversized_and_broken_requests_are_cut_off(make_rig):
    admin, gateway, _ = start(make_rig("ssa"))
    for request in (b"GET /" + b"a" * 9000, b"\0\xff nonsense\r\n\r\n",
                    b"GET / HTTP/1.1\r\n" + b"X: y\r\n" * 3000,
                    b"POST / HTTP/1.1\r\nContent-Length: 99999999\r\n\r\n" + b"a" * 2000,
                    b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n" + b"1" * 20000):
        assert b"200 OK" not in read_to_end(admin.visit(request))
    assert admin.fetch("/").status == 200 and gateway.state("ssa") == "online"


def test_a_crowd_of_idle_connections_loses_its_oldest(make_rig, cleanup):
    admin, _, _ = start(make_rig("ssa"))
    crowd = [cleanup.enter_context(admin.visit(b"GET / HT")) for _ in range(100)]
    assert admin.fetch("/").status == 200
    for connection in crowd:
        connection.setblocking(False)  # or the idle timeout would pass for the limit
    assert all(read_to_end(connection) == b"" for connection in crowd[:100 - 64])


def test_readers_that_stall_leave_or_are_dropped_in_mid_answer(start_gateway, folder, cleanup):
    admin, gateway = start_large(start_gateway, folder)
    request = b"GET /map.csv HTTP/1.1\r\nHost: x\r\n\r\n"
    for leaves in [False, True] * 3:
        reader = cleanup.enter_context(admin.visit(request))
        assert reader.recv(1)
        if leaves:
            reader.close()
    assert gateway.words(2) == [250]
    for _ in range(64):
        cleanup.enter_context(admin.visit())
    assert len(json.loads(admin.fetch("/api/v1/devices").text)["devices"]) == 250
    assert cleanup.enter_context(admin.visit(request)).recv(1)
    gateway.stop()  # with an answer under way
