"""Words that plants write where a number belongs. All are compared in lower case."""

STATES = {
    **dict.fromkeys(("true", "on", "open", "opened", "yes", "running", "run", "active"), 1.0),
    **dict.fromkeys(("false", "off", "closed", "close", "no", "stopped", "stop", "inactive"), 0.0),
}

MISSING = frozenset(
    ("", "nan", "na", "n/a", "#n/a", "null", "none", "bad", "i/o timeout", "calc failed")
)
