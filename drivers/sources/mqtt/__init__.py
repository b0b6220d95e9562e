"""The `mqtt` driver: our own sample, any JSON by field paths, or a topic for each value."""

from drivers.contract import Driver
from drivers.sources.mqtt.reading import read
from drivers.sources.mqtt.settings import MqttSettings

DRIVER = Driver(MqttSettings, read)
