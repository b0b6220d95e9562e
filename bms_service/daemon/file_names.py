"""How a pack's name becomes the name of a file."""

from urllib.parse import quote


def file_stem(pack: str) -> str:
    return quote(pack, safe="")
