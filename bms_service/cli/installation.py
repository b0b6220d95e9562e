"""Words for an import that failed because of how the program is installed."""

import shlex
import sys
from importlib.metadata import requires
from pathlib import Path

_LAB_PACKAGES = {"matplotlib", "pyarrow", "python_calamine", "scipy", "sklearn"}
_OUR_OTHER_PACKAGES = {"drivers", "simulators"}


def explain(error: ImportError) -> str | None:
    """None if it is no fault that a user can mend."""
    package = (error.name or "").partition(".")[0]
    if package in _LAB_PACKAGES and isinstance(error, ModuleNotFoundError):
        command = shlex.join([sys.executable, "-m", "pip", "install", *_requirements_of("lab")])
        return f"this needs {package}; install the lab extra with: {command} (or deploy/install.sh --lab)"
    if package in _OUR_OTHER_PACKAGES and (stranger := _stranger(package)):
        return (
            f"another package named {package}, at {stranger}, hides the one of bms-service; "
            "rename it, or take its folder off PYTHONPATH and run bms from elsewhere"
        )
    return None


def _requirements_of(extra: str) -> list[str]:
    lines = (line.partition(";") for line in requires("bms-service") or ())
    return [requirement.strip() for requirement, _, marker in lines if f'extra == "{extra}"' in marker]


def _stranger(package: str) -> Path | None:
    """Where the package was found, unless that is beside ours."""
    module = sys.modules.get(package)
    found = next(iter(getattr(module, "__path__", ())), None) or getattr(module, "__file__", None)
    ours = Path(__file__).parents[2] / package
    return Path(found) if found and Path(found).resolve() != ours.resolve() else None
