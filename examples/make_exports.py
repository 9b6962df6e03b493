"""Write the tutorial's three exports, from the demo's simulated plant.

Run `python examples/make_exports.py`. The plant is seeded, so the files come out the same.
They have what a historian's export has: a title, a row of units, local times and a few bad values.
"""

from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from tickwatch.arrays import F64
from tickwatch_service.demo.plant import SENSORS, Plant

ZONE = ZoneInfo("Europe/Berlin")
HOUR = 60  # rows, which are a minute apart
UNITS = {
    "supply_pressure": "bar",
    "inlet_valve": "%",
    "inlet_flow": "m3/h",
    "feed_level": "m",
    "pump_speed": "rpm",
    "pump_flow": "m3/h",
    "pump_pressure": "bar",
    "pump_current": "A",
    "pump_vibration": "mm/s",
    "steam_valve": "%",
    "temperature": "degC",
    "product_level": "m",
    "outlet_valve": "%",
    "outlet_flow": "m3/h",
}


def as_cells(readings: F64) -> list[list[str]]:
    return [[f"{value:.4g}" for value in row] for row in readings]


def write(path: Path, start: datetime, rows: list[list[str]]) -> None:
    lines = [
        "Historian export: pump station 1 (simulated)",
        ",".join(["Time", *SENSORS]),
        ",".join(["", *(UNITS[sensor] for sensor in SENSORS)]),
    ]
    for minute, cells in enumerate(rows):
        time = start + timedelta(minutes=minute)
        lines.append(",".join([f"{time:%d.%m.%Y %H:%M}", *cells]))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")


def main(folder: Path) -> None:
    plant = Plant(seed=0)

    history = as_cells(plant.run(72 * HOUR))
    for row in history[30 * HOUR : 30 * HOUR + 5]:
        row[SENSORS.index("temperature")] = "Bad"
    write(folder / "history.csv", datetime(2025, 3, 17, tzinfo=ZONE), history)

    # The strainer clogs at 14:00, and is cleaned at 16:00.
    yesterday = np.vstack(
        [plant.run(14 * HOUR), plant.run(2 * HOUR, "strainer"), plant.run(8 * HOUR)]
    )
    write(folder / "yesterday.csv", datetime(2025, 3, 20, tzinfo=ZONE), as_cells(yesterday))

    # The bearing is damaged at 03:00, and still is when the file ends.
    today = np.vstack([plant.run(3 * HOUR), plant.run(HOUR, "bearing")])
    write(folder / "today.csv", datetime(2025, 3, 21, tzinfo=ZONE), as_cells(today))


if __name__ == "__main__":
    main(Path(__file__).parent)
