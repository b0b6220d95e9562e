import pytest

from bms_service.daemon.settings.file import load_settings
from bms_service.errors import InputError

PACK = '[packs.house]\ncell = "lfp"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **environment):
        path = tmp_path / "bms.toml"
        path.write_bytes(text.encode(encoding))
        return load_settings(path, environment)

    return load


def test_a_cell_is_all_that_is_needed(load, tmp_path):
    settings = load(PACK)
    assert settings.mqtt.host is None
    assert settings.mqtt.address == ("127.0.0.1", 1883)
    assert (settings.http.host, settings.http.port) == ("127.0.0.1", 9808)
    assert settings.packs["house"].source.driver == "mqtt"
    assert settings.state_dir == tmp_path / "state"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_it_reads_the_same_however_it_was_saved(load, encoding, newline):
    text = '[packs."Küche"]\ncell = "lfp"\n'
    assert load(text.replace("\n", newline), encoding) == load(text)


def test_paths_start_at_the_file(load, tmp_path):
    (tmp_path / "mine.toml").touch()
    settings = load(
        '[mqtt]\nhost = "h"\nca_file = "ca.pem"\n[packs.a]\ncell = "mine.toml"\n'
        '[packs.a.source]\ndriver = "mqtt"\nbroker = {host = "g", ca_file = "other.pem"}'
    )
    assert settings.mqtt.ca_file == tmp_path / "ca.pem"
    assert settings.mqtt.address == ("h", 8883)
    assert settings.packs["a"].cell == str(tmp_path / "mine.toml")
    assert settings.packs["a"].source.broker.ca_file == tmp_path / "other.pem"


def test_the_environment_overrides_any_setting(load):
    settings = load(
        '[mqtt]\nhost = "h"\nusername = "u"\n[packs.Barn-2]\ncell = "lfp"\nseries = 4',
        BMS_SAVE_INTERVAL_S="5",
        BMS_MQTT__PASSWORD="[1234]",
        BMS_PACKS__BARN_2__SERIES="16",
        BMS_PACKS__BARN_2__SOURCE__DRIVER="mqtt",
        BMS_PACKS__BARN_2__SOURCE__INVERT_CURRENT="true",
        BMS_DATASETS="not a setting",
    )
    assert settings.save_interval_s == 5
    assert settings.mqtt.read_password() == "[1234]"
    assert "1234" not in repr(settings)
    assert settings.packs["Barn-2"].series == 16
    assert settings.packs["Barn-2"].source.invert_current


def test_a_wrong_variable_is_named(load):
    with pytest.raises(InputError, match=r"^BMS_MQTT__PORT: mqtt\.port: .*integer"):
        load(PACK, BMS_MQTT__PORT="many")
    with pytest.raises(InputError, match=r"^BMS_PACKS__HOSUE__SERIES: packs\.hosue\.cell is missing"):
        load(PACK, BMS_PACKS__HOSUE__SERIES="4")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "there is no pack"),
        ("[packs.house]\ncell = lfp", "line 2"),
        ("[packs.house]\nseries = 4", "packs.house.cell is missing"),
        ('[packs.house]\ncel = "lfp"', "did you mean cell?"),
        (PACK + "series = 0", "packs.house.series"),
        (PACK + "capacity_ah = nan", "finite"),
        (PACK + 'source = "jbd"', "must be a table"),
        (PACK + 'source = {driver = "jdb"}', "'jdb' is no driver; choose from"),
        (PACK + 'source = {port = "/dev/x"}', "driver is missing"),
        (PACK + 'source = {driver = "mqtt", topik = "a"}', "packs.house.source.topik is no setting; did you"),
        (PACK + "[mqtt]\nzzz = 1", "choose from host, port"),
        (PACK + '[mqtt]\nhost = "mqtt://h:1883"', "bare name"),
        (PACK + '[mqtt]\nhost = "h"\npassword = "hunter2"', "needs a username"),
        (PACK + '[mqtt]\nhost = "h"\nusername = "u"\npassword = ["hunter2"]', "mqtt.password"),
        (PACK + '[mqtt]\nusername = "u"', "embedded broker has no login"),
        (PACK + "[http]\nport = 1883", "are the same"),
        *[
            (f'[packs."{name}"]\ncell = "lfp"', "would break an MQTT topic")
            for name in ("a/b", "a+", "#", "", " a", "$SYS", r"a\u0000", r"a\nb")
        ],
        *[(PACK + f'[mqtt]\nprefix = "{p}"', "mqtt.prefix") for p in ("", "bms/", "/bms", "bms/+", "$SYS")],
    ],
)
def test_a_mistake_gets_one_line_that_names_it(load, text, words):
    with pytest.raises(InputError) as caught:
        load(text)
    message = str(caught.value)
    assert words in message
    assert message.isprintable()
    assert "hunter2" not in message
