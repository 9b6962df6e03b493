"""Seeded requests from the API's own description: no 500s, and every answer is as described."""

import subprocess
import sys
from pathlib import Path

from processes import Service, environment

CHECKS = "not_a_server_error,content_type_conformance,response_schema_conformance"


def test_generated_requests(tmp_path, bundle_file, eventful):
    with Service("--data-dir", tmp_path / "data", "--no-worker", bundle_file) as service:
        service.make("pump")
        event = service.send("pump", eventful)[-1]["event_id"]
        # Most requests name things that exist, or few would get past a 404.
        (tmp_path / "schemathesis.toml").write_text(f"""
            [dictionaries]
            ids.values = ["pump", "{event}"]
            models.values = ["plant"]
            [parameters]
            "path.id" = {{ dictionary = "ids", probability = 0.7 }}
            "path.name" = {{ dictionary = "models", probability = 0.5 }}
            "body.model" = {{ dictionary = "models", probability = 0.7 }}
        """)
        command = [
            *(Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"),
            *("--seed", "0", "--max-examples", "25", "--checks", CHECKS),
            *("--phases", "examples,coverage,fuzzing", "--generation-database", "none"),
            *("--exclude-path", "/v1/alerts", "--exclude-method", "DELETE"),
        ]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, env=environment()
        )
        assert done.returncode == 0, done.stdout[-6000:]
        assert 'code="422"' in service.http.get("/metrics").text
        assert 'code="500"' not in service.http.get("/metrics").text
