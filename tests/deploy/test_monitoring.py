"""The rules and the dashboard, against a real Prometheus."""

import json
import re
import subprocess
from pathlib import Path

import yaml

from lasting import WEAR
from processes import Server, eventually, free_port, needed
from receivers import Receiver, serving
from tickwatch_service.access import create_key

DEPLOY = Path(__file__).parents[2] / "deploy"
GROUPS = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
RULES = [rule for group in GROUPS for rule in group["rules"]]


def test_every_rule_passes_its_promtool_test():
    tests = DEPLOY / "prometheus/rules.test.yml"
    command = [needed("promtool", "prometheus"), "test", "rules", tests]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert set(re.findall(r"alertname: (\w+)", tests.read_text())) == {r["alert"] for r in RULES}


def test_every_query_of_the_dashboard_finds_data(tmp_path, bundle_file, eventful):
    program = needed("prometheus", "prometheus")
    port = free_port()
    dashboard = json.loads((DEPLOY / "grafana/dashboards/tickwatch.json").read_text())
    [source] = yaml.safe_load((DEPLOY / "grafana/datasources.yaml").read_text())["datasources"]
    assert {panel["datasource"]["uid"] for panel in dashboard["panels"]} == {source["uid"]}
    (tmp_path / "key").write_text(create_key(tmp_path / "keys.json", "prometheus", ["read"]))
    admin = create_key(tmp_path / "keys.json", "admin", ["admin"])

    with Receiver() as hook, serving(tmp_path, bundle_file, {"hook": hook.webhook("")}) as service:
        service.http.headers["X-API-Key"] = admin
        (tmp_path / "prometheus.yml").write_text(
            (DEPLOY / "prometheus/prometheus.yml")
            .read_text()
            .replace("15s", "500ms")
            .replace("/scrape", str(tmp_path))
            .replace("rules.yml", str(DEPLOY / "prometheus/rules.yml"))
            .replace("tickwatch:8000", f"127.0.0.1:{service.port}")
        )
        flags = f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/tsdb"
        with Server(port, program, *flags, f"--web.listen-address=127.0.0.1:{port}") as prometheus:

            def found(query):
                query = query.replace("$__rate_interval", "5m").replace("$stream", ".*")
                answer = prometheus.get("/api/v1/query", query=query)
                assert answer.status_code in (200, 503), answer.text
                series = answer.json()["data"]["result"] if answer.is_success else []
                return [float(s["value"][1]) for s in series if s["value"][1] != "NaN"]

            service.http.get("/v1/streams/nowhere")
            service.make("pump")
            eventually(lambda: found("tickwatch_streams"))
            service.send("pump", eventful, 50)
            service.make("worn", limits={"pump_vibration": {"high": 3}})
            service.send("worn", WEAR)
            for query in (t["expr"] for panel in dashboard["panels"] for t in panel["targets"]):
                eventually(lambda query=query: found(query))
            assert found('tickwatch_stream_alarm{stream="pump"}') == [1]
            for name in re.findall(r"tickwatch_\w+", json.dumps([RULES, dashboard["templating"]])):
                assert found(name), name
            loaded = prometheus.get("/api/v1/rules").json()["data"]["groups"]
            assert {rule["health"] for group in loaded for rule in group["rules"]} == {"ok"}
