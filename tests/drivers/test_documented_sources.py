"""The settings shown in the pages on CAN and MQTT are accepted as they stand."""

import re
import tomllib
from pathlib import Path

import pytest

from drivers import registry


@pytest.mark.parametrize("page", ["bluetooth.md", "can.md", "mqtt-sources.md", "shunt.md"])
def test_the_examples_are_valid(page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    examples = [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", text, re.DOTALL)]
    assert examples
    for example in examples:
        (pack,) = example["packs"].values()
        source = (
            pack["source"]
            if "driver" in pack["source"]
            else {"driver": "can-dbc", "dbc": "x.dbc"} | pack["source"]
        )
        assert registry.load(source["driver"]).settings.model_validate(source).driver == source["driver"]
