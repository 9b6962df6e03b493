"""The console and the report, in Chromium."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from plants import run, shifted
from processes import PATIENCE, eventually, needed, tickwatch
from receivers import Receiver, serving
from tickwatch_service.access import create_key
from tickwatch_training import train

MARKUP = "</script><img src=x onerror=alert(1)><b>ü</b>"
FAULT = run(60, (20, "bearing"))
MOVED_GAUGE = shifted(shifted(run(600), 100, None, 0.5), 250, 290, 5, "outlet_flow")
"""The vibration gauge is moved for good at row 100, and a flow meter fails from 250 to 290."""
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def browser():
    program = needed("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def page(browser, request):
    """Fails a test in which a script fails, or anything is asked of another host."""
    context = browser.new_context(**getattr(request, "param", {}))
    page = context.new_page()
    trouble = []
    page.set_default_timeout(1000 * PATIENCE)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog), dialog.dismiss()))
    page.on("console", lambda said: "Security Policy" in said.text and trouble.append(said.text))
    local = "http://127.0.0.1:", "file:", "data:", "blob:"
    page.on("request", lambda asked: asked.url.startswith(local) or trouble.append(asked.url))
    yield page
    context.close()
    assert not trouble


@pytest.fixture(scope="module")
def marked_up(history):
    return train(history.rename({"pump_vibration": MARKUP}))


@pytest.fixture(scope="module")
def wear():
    """The vibration gains 0.3 over 12,000 seconds."""
    return shifted(run(12_000), 0, None, np.linspace(0, 0.3, 12_000))


def shaded(chart):
    """The start of each event that is painted over a chart's plot, as minutes and seconds."""
    expect(chart.locator(".js-line").first).to_be_attached()
    shapes = chart.evaluate("chart => chart.layout.shapes")
    return [s["x0"][14:19] for s in shapes if s["type"] == "rect" and "ysizemode" not in s]


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def submit(page, **fields):
    for label, text in fields.items():
        page.get_by_role("dialog").get_by_label(label).fill(text)
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_from_a_fault_through_a_verdict_to_the_new_version_and_back(
    page, service, name, bundle_file
):
    page.goto(f"{service.url}/#/models?search={name}")
    press(page, "Upload")
    page.get_by_label("Bundle").set_input_files(bundle_file)
    submit(page, Model=name)
    service.make(name, name)
    frame = shifted(run(300), 100, 300, 0.5)
    service.send(name, frame[:100])

    page.get_by_role("link", name="1 stream").click()
    row = page.get_by_role("row", name=name)
    expect(row).to_contain_text("Normal")
    service.send(name, frame[100:200])
    expect(row).to_contain_text("Unacknowledged")
    expect(page).to_have_title(re.compile(r"^\(\d+\)"))
    row.get_by_role("link", name="pump_vibration").click()
    expect(page.locator("tbody tr").first).to_contain_text("pump_vibration")
    expect(
        page.get_by_role("img", name="Chart of pump_vibration").locator(".js-line")
    ).to_have_count(2)

    expect(page.locator(".headline")).to_contain_text("looks like one failed instrument")
    expect(page.locator(".graph .suspect").first).to_be_visible()

    press(page, "Acknowledge")
    submit(page, name="Ana")
    expect(page.locator(".facts")).to_contain_text("Acknowledged")
    press(page, "Harmless")
    submit(page, Note="a new bearing")
    expect(page.locator(".notice")).to_contain_text("Harmless by Ana")
    expect(page.locator(".notice")).to_contain_text("Version 2 is live")
    assert not any(result["alarm"] for result in service.send(name, frame[200:]))

    page.get_by_role("link", name=name).click()
    expect(page.locator("h1")).to_have_text(name)
    assert len(shaded(page.get_by_role("img", name="Chart of Score"))) == 1
    page.get_by_role("link", name="version 2 (tuned)").click()
    row = page.get_by_role("row", name="Version 2")
    expect(row).to_contain_text(
        f"Tuned from version 1 for {name} on a harmless eventAna: a new bearing"
    )
    press(row, "Roll back")
    submit(page)
    assert service.get(f"/v1/streams/{name}")["version"] == 1
    page.get_by_role("link", name="harmless event").click()
    expect(page.locator(".notice")).to_contain_text(
        "It made version 2, which is no longer live: the stream is now on version 1"
    )


def test_a_standing_anomaly_stays_in_view_hides_no_fault_and_asks_once(page, service, name):
    service.make(name, reference="trained", standing=300)
    page.goto(f"{service.url}/#/streams/{name}")
    press(page, "Use both references")
    submit(page)
    expect(page.locator("main")).not_to_contain_text("On the trained reference alone")

    service.send(name, MOVED_GAUGE[:280])
    still_open = page.locator("section", has_text="Open events").locator("tbody tr")
    expect(still_open).to_contain_text(["outlet_flow", "pump_vibration"])
    service.send(name, MOVED_GAUGE[280:])
    expect(page.locator(".facts")).to_contain_text("1 standing anomaly")
    score = page.get_by_role("img", name="Chart of Score")
    expect(score).to_contain_text("Standing anomaly")
    [start] = shaded(score)
    assert "04:10" <= start < "04:20"

    press(page, "Acknowledge all")
    submit(page, name="Ana")
    page.goto(f"{service.url}/#/?search={name}")
    expect(page.get_by_role("row", name=name)).to_contain_text("Standing")
    page.locator("summary", has_text="is this the new normal?").click()
    page.get_by_role("link", name=f"{name}: pump_vibration").click()
    press(page, "No, it is a fault")
    submit(page)
    expect(page.locator(".notice")).to_contain_text("Real fault by Ana")
    expect(page.get_by_role("heading", name="Is this the new normal?")).to_have_count(0)
    press(page, "New normal")
    submit(page)
    expect(page.locator(".facts")).to_contain_text("as the new normal")


def test_an_older_anomalys_chart_has_the_ticks_of_the_fault_under_it(service, stream):
    service.send(stream, MOVED_GAUGE)
    newer, older = service.events(stream)
    chart = service.get(f"/v1/events/{older['id']}/chart", sensor="outlet_flow")
    assert [period["id"] for period in chart["events"]] == [older["id"], newer["id"]]
    assert chart["sensors"][0]["observed"][-500:] == pytest.approx(
        MOVED_GAUGE["outlet_flow"][-500:].to_list(), abs=1e-3
    )


def test_a_drift_is_given_a_limit_and_says_when_it_will_get_there(page, service, stream, wear):
    service.make(stream, on_delay=100_000, urgency=0)  # a drift is not updated during an alarm
    service.send(stream, wear[:11_800])
    page.goto(f"{service.url}/#/events?stream={stream}")
    page.get_by_label("Kind").select_option("Drift")
    expect(page).to_have_url(re.compile("kind=drift"))
    expect(page.locator("tbody .badge")).to_contain_text(["Drift"])
    expect(page.locator("tbody .badge").filter(has_not_text="Drift")).to_have_count(0)
    page.get_by_role("link", name="pump_vibration").first.click()
    row = page.locator(".trends").get_by_role("row", name="pump_vibration")
    expect(row).to_contain_text(re.compile(r"\+0\.[123]\d?2025-06-01"))
    expect(page.get_by_role("button", name="Harmless")).to_have_count(0)

    press(row, "Set a limit")
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_contain_text("Give a low limit, a high limit or both")
    submit(page, High="2.5")
    service.send(stream, wear[11_800:])
    expect(row).to_contain_text("Reaches 2.5 around 2025-06-01")
    course = page.get_by_role("img", name="Chart of pump_vibration")
    eventually(lambda: course.evaluate("chart => chart.data?.some(({ y }) => y[0] === 2.5)"))

    page.get_by_role("link", name=stream).click()
    expect(page.locator("h1")).to_have_text(stream)
    press(page, "Set a limit")
    page.get_by_role("dialog").get_by_label("Sensor").select_option("temperature")
    submit(page, **{"Low limit": "0"})
    press(page.get_by_role("row", name="pump_vibration – 2.5"), "Remove")  # noqa: RUF001
    submit(page)
    limits = service.get(f"/v1/streams/{stream}")["alarms"]["limits"]
    assert limits == {"temperature": {"low": 0, "high": None}}


def test_a_rejection_says_what_would_be_lost_and_can_be_overridden(page, service, stream):
    wild = shifted(run(200), 100, 200, np.random.default_rng(0).normal(0, 2, 100))
    service.send(stream, wild)
    id = service.events(stream)[-1]["id"]
    service.act(f"events/{id}/feedback", verdict="false_alarm")
    page.goto(f"{service.url}/#/events/{id}")
    notice = page.locator(".notice")
    expect(notice.get_by_role("list")).to_contain_text("'pump_vibration' would no longer alarm")
    expect(notice.get_by_role("button")).to_have_text(["New normal", "Override"])
    press(notice, "Override")
    submit(page, name="Ana")
    expect(notice).to_contain_text("is live")
    expect(page.get_by_role("row", name="overriding the check")).to_contain_text("Ana")


def test_names_and_notes_stay_text(page, service, name, marked_up):
    service.call("PUT", f"/v1/models/{name}", content=marked_up.to_bytes())
    service.make(name, name)
    id = service.send(name, FAULT.rename({"pump_vibration": MARKUP}))[-1]["event_id"]
    service.act(f"events/{id}/shelve", seconds=60, reason=MARKUP, author=MARKUP)
    service.act(f"events/{id}/feedback", verdict="confirmed", note=MARKUP, author=MARKUP)
    for where in (f"events/{id}", f"streams/{name}", f"?search={name}", f"events?stream={name}"):
        page.goto(f"{service.url}/#/{where}")
        page.reload()
        expect(page.locator("main")).to_contain_text(MARKUP)
        if where == f"events/{id}":
            expect(page.locator(".headline")).to_contain_text(MARKUP)
        expect(page.locator("main img, main b")).to_have_count(0)
    page.goto(f"{service.url}/#/streams/%3Cimg%20src=x%3E")
    expect(page.locator("main")).to_contain_text("'<img src=x>' cannot name a stream")


def test_an_alarm_is_handled_by_keyboard_alone(page, service, stream):
    def go_to(text):
        expect(page.locator("main")).to_contain_text(text)
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.textContent").startswith(text):
                return page.keyboard.press("Enter")
        raise AssertionError(f"Tab never reaches {text}")

    service.send(stream, FAULT)
    page.goto(service.url)
    expect(page.get_by_role("searchbox")).to_be_visible()
    page.keyboard.type(f"/{stream}")
    expect(page.locator("tbody tr")).to_have_count(1)
    expect(page.locator("tbody tr")).to_contain_text(stream)
    expect(page.get_by_role("searchbox")).to_be_focused()
    go_to("pump_vibration")
    go_to("Shelve")
    page.keyboard.type("known")
    for key in ("Tab", "Tab", *"Ana", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".notice")).to_contain_text("shelved until")
    go_to("Unshelve")
    expect(page.locator(".facts")).to_contain_text("Unacknowledged")


TABLET = {"viewport": {"width": 768, "height": 1024}, "has_touch": True, "is_mobile": True}


@pytest.mark.parametrize("page", [TABLET], indirect=True, ids=["tablet"])
def test_a_newcomer_a_key_a_thousand_streams_and_a_lost_connection(page, tmp_path, bundle_file):
    secrets = {s: create_key(tmp_path / "keys.json", s, [s]) for s in ("admin", "read")}

    def sign_in(key):
        page.get_by_label("Key").fill(key)
        press(page, "Sign in")

    with (
        Receiver() as receiver,
        serving(tmp_path, bundle_file, {"hook": receiver.webhook("hook")}) as service,
    ):
        service.http.headers["X-API-Key"] = secrets["admin"]
        page.goto(service.url)
        sign_in("tw_guess")
        expect(page.locator("main")).to_contain_text("The key is unknown or revoked")
        sign_in(secrets["read"])
        expect(page.locator("main")).to_contain_text(f"curl -X PUT {service.url}/v1/streams/")

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(service.make, (f"pump-{n:03}" for n in range(1000))))
        receiver.answer = lambda *_: 422
        service.send("pump-777", FAULT[:61])
        expect(page.locator("tbody tr").first).to_contain_text("pump-777")
        expect(page.locator("main")).to_contain_text("1 to 50 of 1,000")
        expect(page.get_by_role("button", name="Acknowledge")).to_have_count(0)
        press(page, "Sign out")
        sign_in(secrets["admin"])
        assert page.get_by_role("button", name="Acknowledge").bounding_box()["height"] >= 44
        assert page.locator(".sheet").evaluate("sheet => sheet.scrollWidth <= sheet.clientWidth")
        page.get_by_role("searchbox").fill("p-99")
        expect(page.locator("tbody tr")).to_have_count(10)

        page.get_by_role("link", name="1 in trouble").tap()
        expect(page.locator("main")).to_contain_text("It answers 422")
        receiver.answer = lambda *_: 204
        press(page, "Send again")
        press(page.get_by_role("dialog"), "Send again")
        eventually(lambda: receiver.taken("hook"))

        page.context.set_offline(True)
        expect(page.locator("#banner")).to_contain_text("Connection lost")
        page.context.set_offline(False)
        expect(page.locator("#banner")).to_be_empty()


def test_the_api_documentation_needs_no_other_host(page, service):
    page.goto(f"{service.url}/docs")
    expect(page.locator("#docs")).to_contain_text("/v1/events/{id}/ack")
    assert service.http.get("/console/..%2Fassets.py").status_code == 404


def test_the_report_is_one_file_with_the_same_charts(page, tmp_path, marked_up):
    marked_up.save(tmp_path / "plant.tw")
    frame = run(4500, (2, "bearing"), 100, (40, "meter"))
    frame.rename({"pump_vibration": MARKUP}).write_csv(tmp_path / "<b>.csv")
    arguments = "plant.tw", "<b>.csv", "-o", "r.csv", "--report", "r.html", "--sensitivity", 1.1
    assert tickwatch("detect", *arguments, cwd=tmp_path).returncode == 0
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto((tmp_path / "r.html").as_uri())
    expect(page.locator("h1")).to_have_text("<b>.csv")
    expect(
        page.get_by_role("img", name="Chart of outlet_flow").last.locator(".js-line")
    ).to_have_count(2)
    expect(page.locator("main")).to_contain_text(MARKUP)
    assert len(asked) == 1
    whole = page.evaluate("JSON.parse(report.textContent).whole.score")
    scores = [
        float(row.split(",")[2] or 0) for row in (tmp_path / "r.csv").read_text().splitlines()[1:]
    ]
    assert len(whole) < len(scores)
    assert max(filter(None, whole)) == pytest.approx(max(scores), abs=1e-3)


def test_the_report_shows_a_drift_and_the_fault_during_it(page, tmp_path, marked_up, wear):
    marked_up.save(tmp_path / "plant.tw")
    frame = shifted(wear, 11_400, 11_440, 5, "outlet_flow")  # at 03:10:00
    frame.rename({"pump_vibration": MARKUP}).write_csv(tmp_path / "run.csv")
    arguments = "plant.tw", "run.csv", "-o", "r.csv", "--report", "r.html"
    assert tickwatch("detect", *arguments, cwd=tmp_path).returncode == 0
    page.goto((tmp_path / "r.html").as_uri())
    expect(page.get_by_role("row", name="03:10:0")).to_contain_text("During 1 drift")
    expect(page.get_by_role("img", name="Chart of Score").first).to_contain_text("Drift")
    drift = page.locator("article", has=page.locator(".trends")).first
    expect(drift.locator(".trends")).to_contain_text(MARKUP)
    expect(drift.locator(".js-line")).to_have_count(2)
    expect(page.locator("main img, main b")).to_have_count(0)
