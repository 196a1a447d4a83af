"""Requests that the drill server must refuse, made in this process."""

import json
from dataclasses import replace

import pytest
from fastapi.testclient import TestClient

import backfeed
from backfeed.console.server import make_app
from backfeed.console.session import Session

OPEN = json.dumps({"do": "open", "element": "line", "id": "A-a1"})
REWIND = json.dumps({"do": "rewind", "to_min": 0})


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return Session(backfeed.load_scenario("drill-2-generator"), tmp_path_factory.mktemp("drill"))


def client_of(session, listens_on="127.0.0.1"):
    return TestClient(
        make_app(session, "secret", listens_on), "http://127.0.0.1:8050", headers={"content-type": "application/json"}
    )


@pytest.mark.parametrize(
    ("route", "body", "headers", "status"),
    [
        ("act", OPEN, {"host": "rebound.example:8050"}, 403),
        ("act", OPEN, {"host": "127.0.0.1.example"}, 403),
        ("act", OPEN, {"origin": "http://other.example"}, 403),
        ("act", OPEN, {"origin": "http://127.0.0.1:9"}, 403),
        ("act", OPEN, {"origin": "null"}, 403),
        ("act", OPEN, {"sec-fetch-site": "cross-site"}, 403),
        ("act", OPEN, {"content-type": "text/plain"}, 415),
        ("act", " " * 9000 + OPEN, {}, 413),
        ("act", OPEN[:-1], {}, 400),
        ("act", "[" * 5000, {}, 400),
        ("act", "[]", {}, 400),
        ("act", '{"do": "open", "element": "line", "id": "\\ud800"}', {}, 400),
        ("act", '{"do": "dispatch", "element": "generator", "id": "Diesel", "p_kw": NaN}', {}, 400),
        ("act", '{"do": "dispatch", "element": "generator", "id": "Diesel", "p_kw": 9000}', {}, 422),
        ("act", OPEN.replace("A-a1", "nowhere"), {}, 422),
        ("act", OPEN.replace('"id"', '"name"'), {}, 422),
        ("act", '{"do": ["open"], "id": {}}', {}, 422),
        ("preview", '{"do": "cancel"}', {}, 422),
        ("clock", '{"do": "run", "speed": -1}', {}, 422),
        ("instructor", REWIND, {}, 401),
        ("instructor", REWIND, {"authorization": "Bearer guess"}, 401),
        ("instructor", REWIND.replace("0", "5"), {"authorization": "Bearer secret"}, 422),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_request_is_refused_and_changes_nothing(session, route, body, headers, status):
    client, journal = client_of(session), session.folder / "drill" / "actions.jsonl"
    before = client.get("/api/state").json(), journal.read_bytes()
    response = client.post(f"/api/{route}", content=body, headers=headers)
    assert (response.status_code, len(response.json()["detail"]) > 15) == (status, True)
    assert (client.get("/api/state").json(), journal.read_bytes()) == before


def test_only_a_server_told_to_listen_widely_answers_to_other_addresses(session):
    def status(listens_on, host):
        return client_of(session, listens_on).get("/", headers={"host": host}).status_code

    asked = [
        ("127.0.0.1", "localhost:1"),
        ("127.0.0.1", "192.0.2.1"),
        ("0.0.0.0", "192.0.2.1"),
        ("0.0.0.0", "rebound.example"),
    ]
    assert [status(*pair) for pair in asked] == [200, 403, 200, 403]


def test_the_page_holds_nothing_of_what_is_to_come(session, tmp_path):
    calm = Session(replace(session.sitting.scenario, faults=()), tmp_path)
    assert client_of(session).get("/").text == client_of(calm).get("/").text
    assert [client_of(session).get(f"/{name}").status_code for name in ("debrief.html", "drill/scenario.yaml")] == [
        404,
        404,
    ]
