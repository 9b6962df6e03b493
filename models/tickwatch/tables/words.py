"""Words that plants write where a number belongs. All are compared in lower case."""

import re

STATES = {
    **dict.fromkeys(("true", "on", "open", "opened", "yes", "running", "run", "active"), 1.0),
    **dict.fromkeys(("false", "off", "closed", "close", "no", "stopped", "stop", "inactive"), 0.0),
}

MISSING = frozenset(
    (
        "", "nan", "na", "n/a", "n.a.", "null", "none", "nil", "missing", "\\n", "<na>",
        "-", "--", "---", "\u2013", "\u2014", "?", "(null)", "<null>",
        # Spreadsheets
        "#n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!",
        # Historians
        "bad", "bad input", "bad data", "bad quality", "i/o timeout", "calc failed", "no data",
        "comm fail", "scan off", "intf shut", "pt created", "not connect", "no result",
        "no sample", "arc off-line", "over range", "under range", "invalid data",
    )
)  # fmt: skip

NORMAL = frozenset(("normal", "ok", "good", "healthy", "nominal", "benign", "no", "false"))
FAULTY = frozenset(
    ("attack", "anomaly", "anomalous", "abnormal", "fault", "faulty", "failure", "yes", "true")
)
"""With `NORMAL`, what a label column says of a row."""

UNITS = frozenset(
    re.findall(
        r"\S+",
        """% %rh ° °c °f ºc ℃ c f k degc degf deg bar barg mbar pa hpa kpa mpa psi psig v mv kv a ma
        w kw mw kva kvar wh kwh mwh hz khz rpm 1/min nm n kn m mm cm km ft g kg t l ml m3 m³ s ms
        sec min h m/s mm/s km/h m/s2 m/s² l/s l/min l/h m3/h m³/h m3/s m³/s kg/h kg/s t/h gpm ppm
        ppb mg/l µg/m³ µs/cm ntu db w/m2 w/m² volts amps""",
    )
)
