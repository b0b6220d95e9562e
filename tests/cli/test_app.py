"""What the command says when its installation is at fault."""

import os
import sys

from tests.support.processes import run_bms


def run_with_first_on_path(folder, *arguments):
    return run_bms(*arguments, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)})


def test_a_users_own_drivers_package_is_named_as_the_cause(tmp_path):
    (tmp_path / "drivers.py").touch()
    (line,) = run_with_first_on_path(tmp_path, "check", "bms.toml").stderr.splitlines()
    assert f"another package named drivers, at {tmp_path / 'drivers.py'}" in line


def test_the_advice_for_a_missing_extra_needs_no_checkout(tmp_path):
    (tmp_path / "scipy.py").write_text("raise ModuleNotFoundError(name='scipy')")
    (line,) = run_with_first_on_path(
        tmp_path, "fit", "log.csv", "--chemistry", "lfp", "--out", "cell.toml"
    ).stderr.splitlines()
    assert f"{sys.executable} -m pip install 'matplotlib>=" in line
    assert "'scipy>=" in line
