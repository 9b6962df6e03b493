"""The files of the console, with the two libraries that come in other packages' wheels."""

from importlib.util import find_spec
from pathlib import Path


def _folder(package: str) -> Path:
    """Without importing it."""
    spec = find_spec(package)
    if not spec or not spec.origin:
        raise ModuleNotFoundError(f"No module named {package!r}", name=package)
    return Path(spec.origin).parent


_SWAGGER = _folder("fastapi_offline") / "static"
FILES = {
    path.name: path
    for path in (
        *(Path(__file__).parent / "static").iterdir(),
        _folder("plotly") / "package_data" / "plotly.min.js",
        _SWAGGER / "swagger-ui-bundle.js",
        _SWAGGER / "swagger-ui.css",
    )
}
