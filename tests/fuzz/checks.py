"""What a target is, and what holds for all that it decodes."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple


class Target(NamedTuple):
    feed: Callable[[bytes], None]
    seeds: list[bytes]


def assert_finite(value):
    """Through every field and property."""
    if isinstance(value, float):
        assert math.isfinite(value)
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            assert_finite(item)
    elif dataclasses.is_dataclass(value):
        properties = [name for name, member in vars(type(value)).items() if isinstance(member, property)]
        for name in [*(field.name for field in dataclasses.fields(value)), *properties]:
            assert_finite(getattr(value, name))
