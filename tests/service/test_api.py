"""The routes and the guard, on a process that has replayed a drive and holds still."""

import csv
import json
import socket

import pytest
from pydantic import TypeAdapter
from websockets.exceptions import ConnectionClosed, InvalidStatus

from bmsd.service.documents import ServedPackDocument
from bmsd.sim.pack import START_S
from harness.process import PATIENCE_S, serving, strict_json

TOKEN = "k9-Very.Secret"
FRIEND, STRANGER = "https://dash.example.com", "https://other.example"
PACK = "/api/v1/packs/bmsd"
NO_TOKEN = {"Authorization": ""}


@pytest.fixture(scope="module")
def service(drive):
    with serving("replay", *drive, "--serve", "--allow-origin", FRIEND, token=TOKEN) as service:
        service.wait_for_output("Still serving")
        yield service
        assert service.stop() == 0
        assert TOKEN not in service.output


def close_code(stream):
    with pytest.raises(ConnectionClosed) as closed:
        stream.recv(PATIENCE_S)
    return closed.value.rcvd.code


def refusal(service, *args, **options):
    with pytest.raises(InvalidStatus) as refused, service.stream(*args, **options):
        pass
    return refused.value.response.status_code


def test_every_route_shows_the_same_state(service):
    pack = service.json(PACK)
    assert TypeAdapter(ServedPackDocument).validate_python(pack, strict=True) == pack
    cells = pack.pop("cells")
    assert [cell["index"] for cell in cells] == list(range(12))
    assert service.json("/api/v1/packs") == [pack]
    assert service.json(f"{PACK}/cells") == cells
    assert service.json(f"{PACK}/cells/5") == cells[5]
    health = service.json(f"{PACK}/soh")
    assert health["capacity_ah"] == pack["capacity_ah"]
    assert health["cells"][5].items() <= cells[5].items()
    assert 'bmsd_pack_soc_ratio{pack="bmsd"}' in service.get("/metrics").text


def test_the_alarms_route_remembers_the_silence(service):
    alarms = service.json(f"{PACK}/alarms")
    assert alarms["active"] == service.json(PACK)["alarms"]
    (silence,) = (alarm for alarm in alarms["past"] if alarm["kind"] == "bus_silent")
    assert silence["until_s"] == pytest.approx(START_S + 500, abs=2)
    assert service.json(f"{PACK}/alarms", limit=0)["past"] == []


def test_history_takes_a_cell_a_range_and_a_step(service):
    history = service.json(f"{PACK}/history", cell=3, since=START_S + 100, until=START_S + 299, step=50)
    assert (history["cell"], history["step_s"]) == (3, 50)
    assert [(point["time_s"] - START_S) // 50 for point in history["points"]] == [2, 3, 4, 5]
    last = service.json(f"{PACK}/history")["points"][-1]
    assert last["soc"] == pytest.approx(service.json(PACK)["soc"], abs=0.01)


@pytest.mark.parametrize("asking", [{"params": {"format": "csv"}}, {"headers": {"Accept": "text/csv"}}])
def test_history_as_csv_holds_the_same_points(service, asking):
    response = service.get(f"{PACK}/history", **asking)
    assert response.headers["content-type"].startswith("text/csv")
    points = service.json(f"{PACK}/history")["points"]
    as_text = [{name: "" if value is None else str(value) for name, value in point.items()} for point in points]
    assert list(csv.DictReader(response.text.splitlines())) == as_text != []


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [
        ("/api/v1/packs/bmds", 404, 'did you mean "bmsd"?'),
        ("/api/v1/packs/nothing/soh", 404, 'there is no pack "nothing"'),
        (f"{PACK}/cells/12", 404, "its cells are 0 to 11"),
        (f"{PACK}/cells/-1", 404, "no cell -1"),
        (f"{PACK}/history?cell=12", 404, "no cell 12"),
        (f"{PACK}/cells/first", 422, 'index is "first"'),
        (f"{PACK}/history?since=nan", 422, "since is nan"),
        (f"{PACK}/history?since=2&until=1", 422, "swap them"),
        (f"{PACK}/history?step=0", 422, "step is 0"),
        (f"{PACK}/history?format=xml", 422, "'json' or 'csv'"),
    ],
)
def test_a_wrong_request_is_told_why(service, path, status, message):
    response = service.get(path)
    assert response.status_code == status
    assert message in strict_json(response.text)["detail"]


def test_a_reset_forgets_one_cell_and_reaches_the_stream(service):
    with service.stream("bmsd") as stream:
        before = json.loads(stream.recv(PATIENCE_S))["cells"]
        answer = service.request("POST", f"{PACK}/cells/7/reset").json()
        after = json.loads(stream.recv(PATIENCE_S))["cells"]
    assert before[7]["soc"] is not None
    assert (answer["index"], answer["status"], answer["soc"]) == (7, "waiting", None)
    assert after[7] == answer
    assert [cell["capacity_ah"] for cell in after[:7]] == [cell["capacity_ah"] for cell in before[:7]]
    assert service.request("POST", f"{PACK}/cells/12/reset").status_code == 404


def test_every_route_with_data_wants_the_token(service):
    described = service.get("/openapi.json", headers=NO_TOKEN).json()["paths"]
    assert len(described) == 18
    for path, operations in described.items():
        ((method, operation),) = operations.items()
        url = path.format(pack="bmsd", index=0, bank="house", id="any") + f"?token={TOKEN}"
        for header in ("", "Bearer wrong"):
            status = service.request(method, url, headers={"Authorization": header}).status_code
            assert status == (200 if path in ("/healthz", "/readyz") else 401), path
        assert ("security" in operation) == (status == 401)


def test_the_probes_answer_a_head_request(service):
    assert [service.request("HEAD", path).status_code for path in ("/healthz", "/readyz")] == [200, 200]


@pytest.mark.parametrize(("accepted", "encoding"), [("gzip", "gzip"), ("identity", None)])
def test_a_scrape_is_gzipped_on_request(service, accepted, encoding):
    answer = service.get("/metrics", headers={"Accept-Encoding": accepted})
    assert answer.headers.get("content-encoding") == encoding
    assert 'bmsd_cell_up{pack="bmsd",cell="11"} 1' in answer.text


def test_readiness_gives_its_reasons_only_with_the_token(service):
    assert service.json("/readyz") == {"ready": True, "problems": []}
    assert service.get("/readyz", headers=NO_TOKEN).json() == {"ready": True, "problems": None}


def test_the_stream_takes_the_token_as_its_first_message(service):
    with service.stream("bmsd", additional_headers={}) as stream:
        stream.send(json.dumps({"token": TOKEN}))
        assert json.loads(stream.recv(PATIENCE_S)) == service.json(PACK)


@pytest.mark.parametrize("first", ['{"token": "wrong"}', '{"token": 1}', "{}", f'"{TOKEN}"', TOKEN, "", b"\xff"])
def test_the_stream_sends_nothing_after_any_other_first_message(service, first):
    with service.stream("bmsd", additional_headers={}) as stream:
        stream.send(first)
        assert close_code(stream) == 1008


def test_the_stream_tells_no_stranger_which_packs_exist(service):
    for token, code in (("wrong", 1008), (TOKEN, 4404)):
        with service.stream("nothing", additional_headers={}) as stream:
            stream.send(json.dumps({"token": token}))
            assert close_code(stream) == code


def test_the_stream_refuses_a_wrong_handshake(service):
    assert refusal(service, "nothing") == 404
    assert refusal(service, "bmsd", additional_headers={"Authorization": "Bearer wrong"}) == 401
    assert {refusal(service, "bmsd", f"?hz={hz}") for hz in ("0", "-1", "101", "nan", "fast", "")} == {422}


def test_a_foreign_page_can_neither_stream_nor_reset(service):
    before = service.json(f"{PACK}/cells/2")
    assert refusal(service, "bmsd", origin=STRANGER) == 403
    refused = service.request("POST", f"{PACK}/cells/2/reset", headers={"Origin": STRANGER})
    assert refused.status_code == 403
    assert f"--allow-origin {STRANGER}" in refused.json()["detail"]
    assert "access-control-allow-origin" not in refused.headers
    assert service.json(f"{PACK}/cells/2") == before


def test_a_foreign_name_for_this_machine_is_refused(service):
    same_origin = {"Host": "other.example:8000", "Origin": "http://other.example:8000"}
    assert service.request("POST", f"{PACK}/cells/2/reset", headers=same_origin).status_code == 403
    assert service.get(PACK, headers={"Host": "other.example"}).status_code == 403
    assert service.get(PACK, headers={"Host": "dash.example.com"}).status_code == 200


def test_the_services_own_pages_and_listed_ones_are_served(service):
    for origin in (service.url, FRIEND):
        with service.stream("bmsd", origin=origin) as stream:
            assert json.loads(stream.recv(PATIENCE_S))["name"] == "bmsd"
    asking = {
        "Origin": FRIEND,
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization",
    }
    for response in (service.request("OPTIONS", PACK, headers=asking | NO_TOKEN), service.get(PACK, headers=asking)):
        assert (response.status_code, response.headers["access-control-allow-origin"]) == (200, FRIEND)
    assert service.get("/docs").headers["content-security-policy"].count(f"frame-ancestors 'self' {FRIEND}") == 1


def test_a_large_message_or_body_is_refused(service):
    with service.stream("bmsd", additional_headers={}) as stream:
        stream.send("x" * 4097)
        assert close_code(stream) == 1009
    assert service.request("POST", f"{PACK}/cells/2/reset", content=b"x" * 4097).status_code == 413


def test_what_is_not_http_gets_an_answer_and_does_no_harm(service):
    with socket.create_connection(("127.0.0.1", service.url.rpartition(":")[2]), PATIENCE_S) as client:
        client.sendall(b"\x16\x03\x01 a TLS greeting\r\n\r\n")
        assert client.recv(100).startswith(b"HTTP/1.1 400")
    assert service.json("/healthz") == {"alive": True}
