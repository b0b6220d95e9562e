"""Installed outside the checkout, with no extras, and run by a user who cannot write to the package."""

import subprocess
import urllib.request
from functools import partial

import pytest

from tests.support.demos import Demo

NOBODY = 65_534
run = partial(subprocess.run, check=True)


def wheel(pip, checkout):
    run([pip, "wheel", "--quiet", "--no-deps", "--wheel-dir", checkout / "dist", checkout])
    (built,) = (checkout / "dist").iterdir()
    return built


def git_url(pip, checkout):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "--no-verify", "-m", "Test"]):
        run(["git", *identity, *arguments], cwd=checkout)
    return f"git+{checkout.as_uri()}"


@pytest.mark.timeout(1200)
@pytest.mark.parametrize(("source", "has_home"), [(wheel, False), (git_url, True)])
def test_the_demo_publishes_estimates(system_python, open_folder, checkout, source, has_home):
    venv, folder = open_folder / "venv", open_folder / "demo"
    pip = venv / "bin/pip"
    run([system_python, "-m", "venv", venv], umask=0o022)
    run([pip, "install", "--quiet", "-c", checkout / "constraints.txt", source(pip, checkout)], umask=0o022)
    assert not list(venv.glob("lib/*/site-packages/scipy"))
    folder.mkdir()
    folder.chmod(0o777)
    log = open_folder / "rest.csv"
    log.write_text(
        "test_time_second,current_ampere,voltage_volt\n" + "".join(f"{s},0,3.95\n" for s in range(3000))
    )
    log.chmod(0o644)

    environment = {"PATH": "/usr/bin:/bin", "HOME": str(folder if has_home else open_folder / "absent")}
    user = {"user": NOBODY, "group": NOBODY, "extra_groups": [], "env": environment}
    arguments = ["--log", log] if has_home else ["--speed", 1]
    with Demo(folder, *arguments, command=[venv / "bin/bms"], **user) as demo, demo.client() as client:
        slack_pct = 8 if has_home else 15  # without a log, it starts on the plateau of a worn LFP pack
        assert client.next("bms/demo/state")["soc_pct"] == pytest.approx(83, abs=slack_pct)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for path in ("", "static/page.js", "static/page.css", "static/icon.svg"):
            assert direct.open(f"http://127.0.0.1:{demo.http_port}/{path}").read()
        demo.process.terminate()
        assert demo.process.wait(60) == 0
