"""What a running daemon has saved so far."""

from bms_service.daemon.storage.state_file import read


def saved(daemon, name="house"):
    """Empty before the first save, and between the two renamings of a later one."""
    try:
        return read(daemon.state_dir / f"{name}.json").pack
    except FileNotFoundError:
        return {}
