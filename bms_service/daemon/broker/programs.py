"""The two brokers that the daemon can run. Each ends when its standard input closes, as at our death."""

import os
import shutil
import sys
from typing import NamedTuple

HOST = "127.0.0.1"

_MOSQUITTO_CONFIG = """
listener {port} {host}
allow_anonymous true
set_tcp_nodelay true
max_packet_size 1048576
max_queued_messages 20000
log_dest none
"""
# The script has a process group of its own, which is all that `kill 0` reaches.
_MOSQUITTO_SCRIPT = 'exec 3<&0; (read -r _ <&3; kill 0) & exec "$0" -c "$1"'

# Without the two limits on segments, the broker keeps every message that it ever carried.
_IOTCORE_CONFIG = """
id = 0
[router]
max_connections = 1000
max_outgoing_packet_count = 200
max_segment_size = 1048576
max_segment_count = 4
[v4.1]
name = "bms"
listen = "{host}:{port}"
next_connection_delay_ms = 1
[v4.1.connections]
connection_timeout_ms = 60000
max_payload_size = 262144
max_inflight_count = 100
dynamic_filters = true
"""
_IOTCORE_SCRIPT = """
import logging, os, sys, threading
from iotcore.iotcore import IotCoreBroker
logging.disable()
threading.Thread(target=lambda: (sys.stdin.buffer.read(), os._exit(0)), daemon=True).start()
broker = IotCoreBroker(config_path=sys.argv[1])
broker.run_forever()
"""


class Program(NamedTuple):
    command: tuple[str, ...]
    """The path of its settings file is to follow."""
    config: str
    suffix: str


IOTCORE = Program((sys.executable, "-P", "-c", _IOTCORE_SCRIPT), _IOTCORE_CONFIG, ".toml")


def find_mosquitto() -> Program | None:
    """Debian keeps it in sbin, off a user's PATH."""
    path = shutil.which(
        "mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"])
    )
    return Program(("/bin/sh", "-c", _MOSQUITTO_SCRIPT, path), _MOSQUITTO_CONFIG, ".conf") if path else None
