import subprocess
import sys

import pytest

from drivers import Driver, registry
from tests.support.plugins import install_plugin

BUILT_IN = [
    "ble",
    "can-daly",
    "can-dbc",
    "can-inverter",
    "daly",
    "daly-modbus",
    "eg4",
    "eg4-modbus",
    "jbd",
    "jk",
    "jk-pb",
    "line",
    "mqtt",
    "pace",
    "pace-modbus",
    "pylontech",
    "pylontech-console",
    "renogy",
    "seplos",
    "seplos-modbus",
    "vedirect",
    "victron-ble",
]


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_driver_has_settings_for_sign_and_scale(name):
    assert {"invert_current", "current_scale"} <= registry.load(name).settings.model_fields.keys()


def test_a_driver_is_imported_only_when_used():
    code = "import sys; from drivers import registry as r; r.names(); r.load('jbd'); print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "drivers.sources.jbd" in modules
    assert not modules & {"drivers.sources.jk", "can", "cantools", "aiomqtt"}


def test_an_unknown_name_lists_the_known():
    with pytest.raises(registry.LoadError, match="'jdb' is no driver; choose from ble, can-daly"):
        registry.load("jdb")


def test_another_package_adds_a_driver_but_cannot_replace_ours(tmp_path, monkeypatch):
    code = "from drivers import Driver, SourceSettings\nDRIVER = Driver(SourceSettings, None)"
    install_plugin(tmp_path, "acme_good", code, names=["acme", "jbd"])
    monkeypatch.syspath_prepend(tmp_path)
    assert registry.names() == ["acme", *BUILT_IN]
    assert isinstance(registry.load("acme"), Driver)
    assert registry.load("jbd") is not registry.load("acme")


@pytest.mark.parametrize(
    ("modules", "cause"),
    [
        ({"acme_broken": "1 / 0"}, "failed to load: ZeroDivisionError"),
        ({"acme_other": "DRIVER = 7"}, r"not a drivers\.Driver"),
        ({"acme_one": "", "acme_two": ""}, "uninstall one"),
    ],
)
def test_a_bad_plugin_is_named_and_harms_no_other_driver(tmp_path, monkeypatch, modules, cause):
    for module, code in modules.items():
        install_plugin(tmp_path, module, code, names=["acme"])
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(registry.LoadError, match=cause):
        registry.load("acme")
    assert isinstance(registry.load("jk"), Driver)
