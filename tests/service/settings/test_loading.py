"""Where each setting comes from, and what a user is told of a mistake."""

from pathlib import Path

import pytest

from tickwatch import InputError
from tickwatch_service.settings import (
    as_environment,
    search_settings,
    serve_settings,
    train_settings,
)

FILE = Path("t.toml")
NOT_AN_INTEGER = "Input should be a valid integer, unable to parse string as an integer"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(load, *arguments, **flags):
    with pytest.raises(InputError) as caught:
        load(*arguments, **flags)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[serve]\nprot = 1", "'serve.prot' is not a known setting"),
        ("[serv]\nport = 1", "'serv' is not a known setting"),
        ("port = 1", "'port' is not a known setting"),
        ("format = 2", "format: Input should be 1"),
        ('[serve]\nport = "many"', f"serve.port: {NOT_AN_INTEGER}"),
        ("[serve]\nport = 70000", "serve.port: Input should be less than or equal to 65535"),
        ("[serve]\nkeep_idle_days = nan", "serve.keep_idle_days: Input should be a finite number"),
        ("[train]\nbudget = 0", "train.budget: Input should be greater than 0"),
        ("[train.alarms]\non_dealy = 2", "'train.alarms.on_dealy' is not a known setting"),
        (
            '[destinations.a]\ntype = "pigeon"',
            "destinations.a: Input tag 'pigeon' found using 'type' does not match any of the "
            "expected tags: 'webhook', 'alertmanager', 'mqtt', 'opcua'",
        ),
        (
            '[destinations.a]\ntype = "webhook"\nurl = "http://127.0.0.1/hunter2"',
            "destinations.a.webhook.secret: Field required",
        ),
        (
            '[destinations."a b"]\ntype = "opcua"',
            "destinations.a b.[key]: String should match pattern '^[A-Za-z0-9_-]{1,64}$'",
        ),
        (
            '[destinations.a]\ntype = "opcua"\ncerts = "x"',
            "'destinations.a.opcua.certs' is not a known setting",
        ),
    ],
)
def test_a_mistake_in_the_file_is_named_with_the_file_even_if_a_flag_hides_it(text, message):
    FILE.write_text(text)
    assert refusal(serve_settings, FILE, {}, port=1) == f"t.toml: {message}"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"[serve\n", "Expected ']' at the end of a table declaration (at line 1, column 7)"),
        (b"# \xe9", "'utf-8' codec can't decode byte 0xe9 in position 2: unexpected end of data"),
    ],
)
def test_a_file_that_is_not_toml_is_refused(content, cause):
    FILE.write_bytes(content)
    assert refusal(serve_settings, FILE, {}) == f"t.toml is not TOML in UTF-8: {cause}"


def test_a_missing_file_is_refused():
    assert refusal(serve_settings, FILE, {}) == "cannot read t.toml: No such file or directory"


def test_a_file_may_start_with_a_byte_order_mark():
    FILE.write_bytes(b"\xef\xbb\xbf[serve]\nport = 1")
    assert serve_settings(FILE, {}).port == 1


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("PORT", "many", f"serve.port: {NOT_AN_INTEGER}"),
        ("WORKERS", "0", "serve.workers: Input should be greater than or equal to 1"),
        (
            "WORKER",
            "maybe",
            "serve.worker: Input should be a valid boolean, unable to interpret input",
        ),
        ("DEVICE", "gpu", "serve.device: Input should be 'auto', 'cpu' or 'cuda'"),
        ("DESTINATIONS", "{a", "TICKWATCH_DESTINATIONS is not JSON; mend it"),
        ("DESTINATIONS", "[]", "serve.destinations: Input should be a valid dictionary"),
        ("DESTINATIONS", "null", "serve.destinations: Input should be a valid dictionary"),
        (
            "DESTINATIONS",
            '{"a": {"type": "mqtt"}}',
            "serve.destinations.a.mqtt.url: Field required",
        ),
    ],
)
def test_a_mistake_in_a_variable_is_named(name, value, message):
    assert refusal(serve_settings, None, {f"TICKWATCH_{name}": value}) == message


def test_a_mistake_in_a_flag_is_named():
    assert (
        refusal(serve_settings, None, {}, port=-1)
        == "serve.port: Input should be greater than or equal to 0"
    )
    assert (
        refusal(serve_settings, None, {}, log_format="xml")
        == "serve.log_format: Input should be 'text' or 'json'"
    )
    assert refusal(train_settings, None, budget=0) == "train.budget: Input should be greater than 0"
    assert (
        refusal(search_settings, None, method="luck")
        == "search.method: Input should be 'tpe', 'random' or 'grid'"
    )


@pytest.mark.parametrize(
    "variables", [{"TICKWATCH_PORT": ""}, {"tickwatch_port": "1"}, {"TICKWATCH_URL": "x"}]
)
def test_an_empty_or_unknown_variable_changes_nothing(variables):
    assert serve_settings(None, variables).port == 8000


def test_only_the_environment_that_is_given_is_read(monkeypatch):
    monkeypatch.setenv("TICKWATCH_PORT", "1")
    assert serve_settings(None, {}).port == 8000


def test_destinations_in_a_variable_replace_those_of_the_file():
    FILE.write_text('[destinations.a]\ntype = "opcua"\n[serve.destinations.b]\ntype = "opcua"')
    assert serve_settings(FILE, {}).destinations.keys() == {"a", "b"}
    variables = {"TICKWATCH_DESTINATIONS": '{"c": {"type": "opcua"}}'}
    assert serve_settings(FILE, variables).destinations.keys() == {"c"}


def test_a_child_process_gets_the_settings_with_their_secrets():
    FILE.write_text(
        '[destinations.a]\ntype = "mqtt"\nurl = "mqtt://localhost"\npassword = "hunter2"'
    )
    parent = serve_settings(FILE, {}, port=0, worker=False)
    child = serve_settings(None, as_environment(dict(parent)))
    assert (child.port, child.worker) == (0, False)
    assert child.destinations["a"].password.get_secret_value() == "hunter2"
