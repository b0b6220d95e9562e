"""Names with a number in them, such as `cell_{n}`: `{n}` counts from 1, `{i}` from 0, and `{n:03}` pads."""

import re

_PLACE = re.compile(r"\{([ni])(?::(0[1-9]))?\}")


def is_numbered(name: str) -> bool:
    return bool(_PLACE.search(name))


def numbered(name: str, index: int) -> str:
    """The name of the item at `index`, which counts from 0."""
    return _PLACE.sub(lambda place: format(index + (place[1] == "n"), place[2] or ""), name)
