"""The codecs of a shared bus, which read a reply by the request before it."""

from drivers.codecs.line import MAX_LINE_BYTES
from drivers.codecs.modbus.codec import ModbusTcpCodec, with_crc
from drivers.codecs.modbus.maps.eg4 import Eg4Map
from tests.fuzz.checks import Target, assert_finite
from tests.support.serial_devices import MODBUS_DRIVERS, TILDE_DRIVERS, make_device, reading
from tests.support.stacks import codec_of


def seal_daly(data):
    frame = b"\xa5\x01" + data[:1] + b"\x08" + data[1:9].ljust(8, b"\0")
    return frame + bytes([sum(frame) % 256])


def seal_tilde(data):
    """From the version, address, type and code, and then INFO."""
    head, info = data[:4].ljust(4, b"\0"), data[4:2000]
    length = 2 * len(info)
    check = -(length % 16 + length // 16 % 16 + length // 256) % 16
    text = f"{head.hex()}{check:x}{length:03x}{info.hex()}".upper().encode()
    return b"~%s%04X\r" % (text, -sum(text) % 65536)


def seal_modbus(data):
    """As a reply, and as whatever else it may be."""
    return with_crc(data[:2] + bytes([len(data[2:252])]) + data[2:252]) + with_crc(data[:11])


def seal_jk_pb(data):
    frame = b"\x55\xaa\xeb\x90" + (bytes([len(data) % 4, 0]) + data)[:295].ljust(295, b"\0")
    return seal_modbus(data) + frame + bytes([sum(frame) % 256]) + with_crc(bytes.fromhex("011016200001"))


def bus(driver, seal, unseal, make_codec=None, **options):
    """The first byte picks the request that is answered, and whether it was ours or overheard."""
    make_codec, device = make_codec or (lambda: codec_of(driver)), make_device(driver, **options)
    plan = make_codec().plan(device.addresses[0])
    requests = plan.measure + plan.status
    replies = [device.answer(request, reading()) for request in requests]

    def feed(data):
        codec, (is_overheard, choice) = make_codec(), divmod(data[0] if data else 0, 128)
        for request, reply in ((requests[0], replies[0]), (requests[choice % len(requests)], seal(data[1:]))):
            codec.feed(request) if is_overheard else codec.sending(request)
            assert_finite(codec.feed(reply))
        assert_finite([codec.feed(data), codec.at_timeout()])
        assert codec.pending_bytes <= MAX_LINE_BYTES

    return Target(feed, [bytes([choice]) + unseal(reply) for choice, reply in enumerate(replies) if reply])


def unseal_tilde(reply):
    return bytes.fromhex((reply[1:9] + reply[13:-5]).decode())


def unseal_modbus(reply):
    return reply[:2] + reply[3:-2]


def seal_gateway(data):
    body = data[:2] + bytes([len(data[2:252])]) + data[2:252]
    return b"\0\2\0\0" + len(body).to_bytes(2) + body


BUS_TARGETS = {
    "daly": bus("daly", seal_daly, lambda reply: reply[2:3] + reply[4:12]),
    **{driver: bus(driver, seal_tilde, unseal_tilde) for driver in TILDE_DRIVERS},
    **{driver: bus(driver, seal_modbus, unseal_modbus) for driver in MODBUS_DRIVERS if driver != "jk-pb"},
    "jk-pb": bus("jk-pb", seal_jk_pb, unseal_modbus, variant="modbus"),
    "modbus-tcp": bus("eg4-modbus", seal_gateway, unseal_modbus, lambda: ModbusTcpCodec(Eg4Map())),
    "pylontech-console": bus("pylontech-console", bytes, bytes),
}
