"""Take the manual's pictures, by following the tutorial in Chromium, and then wearing its pump.

Run `python docs/images/make_images.py` after `make install`, with Debian's `chromium` installed.
"""

import io
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright

from tickwatch_service.demo.plant import SENSORS, Plant

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"
COMMAND = [sys.executable, "-m", "tickwatch_service"]
ZONE = "Europe/Berlin"
WIDTH = 1200
COLOURS = 96  # a palette keeps the files small
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def tickwatch(*arguments: str | Path) -> None:
    subprocess.run([*COMMAND, *arguments, "--timezone", ZONE], check=True)


@contextmanager
def serving(bundle: str) -> Iterator[str]:
    """Gives the service's address."""
    command = [*COMMAND, "serve", bundle, "--port", "0", "--no-worker"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as service:
        try:
            yield next(line for line in service.stdout if "Serving on" in line).split()[-1]
        finally:
            service.terminate()


def save(page: Page, name: str, height: int) -> None:
    """The top of the page, once its charts are drawn."""
    page.mouse.move(0, 0)
    page.wait_for_timeout(3000)
    shot = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": height})
    image = Image.open(io.BytesIO(shot)).convert("RGB")
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        HERE / name, optimize=True
    )


def follow_the_tutorial(page: Page) -> None:
    tickwatch("train", EXAMPLES / "history.csv", "-o", "pump.tw")
    report = Path("report.html").resolve()
    tickwatch(
        "detect", "pump.tw", EXAMPLES / "yesterday.csv", "-o", "result.csv", "--report", report
    )
    page.goto(report.as_uri())
    page.locator(".js-line").first.wait_for(state="attached")
    save(page, "report.png", height=870)

    with serving("pump.tw") as url:
        tickwatch("replay", EXAMPLES / "today.csv", "--stream", "pump-1", "--url", url)
        page.goto(url)
        suspect = page.get_by_role("link", name="pump_vibration")
        suspect.wait_for()
        save(page, "overview.png", height=240)

        suspect.click()
        page.get_by_role("img", name="Chart of pump_vibration").wait_for()
        page.locator(".headline").wait_for()
        save(page, "event.png", height=970)

        page.get_by_role("button", name="Acknowledge", exact=True).click()
        page.get_by_role("dialog").get_by_label("name").fill("day shift")
        page.keyboard.press("Enter")
        expect(page.locator(".facts")).to_contain_text("Acknowledged", timeout=60_000)
        save(page, "acknowledged.png", height=266)


def write_wear(path: str) -> None:
    """Two weeks of the tutorial's plant, in which the vibration starts to creep up."""
    day = 24 * 60  # rows
    readings = pl.DataFrame(Plant(seed=1).run(14 * day), SENSORS, orient="row")
    wear = np.maximum(np.arange(len(readings)) / day - 3, 0) * 0.025
    start = datetime(2025, 4, 1, tzinfo=UTC)
    readings.with_columns(
        pl.col("pump_vibration") + wear,
        timestamp=pl.Series([start + timedelta(minutes=row) for row in range(len(readings))]),
    ).write_csv(path)


def watch_a_drift(page: Page) -> None:
    write_wear("wear.csv")
    with serving("pump.tw") as url:
        settings = {"model": "pump", "limits": {"pump_vibration": {"high": 2.4}}}
        page.request.put(f"{url}/v1/streams/pump-2", data=settings, fail_on_status_code=True)
        tickwatch("replay", "wear.csv", "--stream", "pump-2", "--url", url)
        page.goto(f"{url}/#/events?stream=pump-2&kind=drift")
        page.get_by_role("link", name="pump_vibration").first.click()
        page.get_by_role("img", name="Chart of pump_vibration").wait_for()
        page.locator(".headline").wait_for()
        save(page, "drift.png", height=796)


def main() -> None:
    program = shutil.which("chromium") or sys.exit("install chromium first")
    with tempfile.TemporaryDirectory() as folder, chdir(folder), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        page = browser.new_page(viewport={"width": WIDTH, "height": 1000}, timezone_id=ZONE)
        page.set_default_timeout(120_000)
        follow_the_tutorial(page)
        watch_a_drift(page)


if __name__ == "__main__":
    main()
