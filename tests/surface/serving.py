"""What only a running service shows: its metrics, and what its OpenAPI schema does not vouch for.

Readings are answered before FastAPI sees them, and the pages, the alerts, the options of a CSV body
and the statuses of errors are not in the schema at all.
"""

import io

import polars as pl

from plants import as_body
from processes import eventually, tickwatch
from receivers import Receiver, serving
from surface.facts import Fact, inside
from surface.routes import answer_facts, document_facts, metric_facts, openapi_facts

READINGS = "/v1/streams/pump/readings"


def service_facts(folder, bundle_file, frame):
    """`frame` is a run of the bundle's sensors in which an event opens and closes."""
    with (
        Receiver() as receiver,
        serving(folder, bundle_file, {"hook": receiver.webhook("")}) as service,
    ):
        service.make("pump", bundle_file.stem)
        return [
            *openapi_facts(service.get("/openapi.json")),
            *_pages(service.http),
            *_readings(service.http, frame),
            *_errors(service.http, bundle_file.stem),
            # Now there is a scored stream, a destination and a refusal, so every metric shows.
            *metric_facts(service.http.get("/metrics").text),
            *_file_options(service.http, frame),
            *_alerts(service),
            *_keys(service.http, folder),
        ]


def _pages(http):
    for path in ("/", "/docs", "/ping", "/healthz", "/readyz"):
        yield from answer_facts(f"GET {path}", http.get(path))
    yield from answer_facts("HEAD /ping", http.head("/ping"))
    page = http.get("/console/index.html")
    yield from answer_facts("GET /console/{name}", page)
    again = http.get("/console/index.html", headers={"If-None-Match": page.headers.get("etag", "")})
    yield from answer_facts("GET /console/{name}, unchanged", again)


def _readings(http, frame):
    first = frame.row(0, named=True)
    reading = {"timestamp": first.pop("timestamp").isoformat(), "values": first}
    bodies = {
        "one reading": {"json": reading},
        "a list of readings": {"json": [reading]},
        "a table of readings": {"json": as_body(frame)},
        "readings as CSV": {"content": frame.write_csv(), "headers": {"Content-Type": "text/csv"}},
    }
    for case, body in bodies.items():
        yield from answer_facts(case, http.post(READINGS, **body))
    yield from answer_facts("a bad line of line protocol", http.post("/api/v2/write", content="?"))


def _file_options(http, frame):
    """An option is read if the same body is answered otherwise with it."""
    rows = frame.head(2)
    plain = rows.write_csv()
    worded = rows.with_columns(pl.Series(rows.columns[-1], ["1.5", "broken"])).write_csv()
    workbook = io.BytesIO()
    rows.with_columns(pl.col("timestamp").dt.replace_time_zone(None)).write_excel(workbook)
    bodies = dict.fromkeys(("timezone", "date_order", "decimal", "encoding", "time_column"), plain)
    bodies |= {"missing": worded, "sheet": workbook.getvalue()}
    for option, body in bodies.items():
        sent = {"content": body, "headers": {"Content-Type": "text/csv"}}
        without = http.post(READINGS, **sent)
        given = http.post(READINGS, params={option: "broken"}, **sent)
        if given.status_code != without.status_code:
            yield Fact(inside("answer", "readings as CSV"), f"heeds the query {option}")


def _alerts(service):
    """Those of an event that opens, closes and is then acknowledged."""
    service.act(f"events/{service.events('pump')[-1]['id']}/ack")
    with service.subscribe("0") as (alerts, _):
        for _, alert in alerts:
            yield from document_facts("alert", alert)
            yield Fact(inside("alert", "type"), f"gives {alert['type']!r}")
            if alert["data"]["acknowledged"]:
                return


def _errors(http, model):
    answers = {
        "a body that is not JSON": http.post(READINGS, content="{"),
        "a body that is too large": http.patch("/v1/streams/pump", content=" " * 100_000),
        "a parameter out of range": http.get("/v1/events", params={"limit": -1}),
        "text for a number": http.post(READINGS, json={"values": {"flow": "much"}}),
        "an unknown stream": http.get("/v1/streams/unknown"),
        "an unknown method": http.delete(READINGS),
        "deleting a model in use": http.delete(f"/v1/models/{model}"),
    }
    for case, response in answers.items():
        yield from answer_facts(case, response)


def _keys(http, folder):
    """Last, since every request needs a key from here on."""
    made = tickwatch("keys", "create", "reader", "--scope", "read", "--data-dir", folder)
    key = made.stdout.strip()
    eventually(lambda: not http.get("/v1/streams").is_success)
    answers = {
        "no key": http.get("/v1/streams"),
        "a key as a bearer": http.get("/v1/caller", headers={"Authorization": f"Bearer {key}"}),
        "a key as X-API-Key": http.get("/v1/caller", headers={"X-API-Key": key}),
        "a key of another scope": http.delete("/v1/streams/pump", headers={"X-API-Key": key}),
    }
    for case, response in answers.items():
        yield from answer_facts(case, response)
