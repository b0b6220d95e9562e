"""What owners of real boards have met, played by scripted ports."""

import itertools

import pytest

from drivers.transports.serial import board
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import driving, until
from tests.support.serial_devices import (
    BOARDS,
    CELLS_V,
    board_source,
    make_device,
    playing,
    reading,
    scripted,
)

JBD, DALY = make_device("jbd"), make_device("daly")
READS = {
    "jbd": {"dda50300fffd77", "dda50400fffc77"},
    "daly": {
        f"a540{command:x}08{'aa' * 8}{command + 0x3D:x}" for command in (0x90, 0x93, 0x94, 0x95, 0x96, 0x98)
    },
    "jk": {"4e5700130000000006030000000000006800000129"},
}


async def host_after(sample_count, driver, answer, **settings):
    with scripted(answer) as port:
        async with driving(board_source(driver, port, **settings)) as host:
            await until(lambda: len(host.samples) >= sample_count)
    return host


@pytest.mark.parametrize("driver", BOARDS)
@in_event_loop
async def test_only_read_requests_are_sent(driver):
    device, sent = make_device(driver), set()
    await host_after(3, driver, lambda request: sent.add(request.hex()) or device.answer(request, reading()))
    assert sent == READS[driver]


@in_event_loop
async def test_a_daly_reply_one_byte_out_of_step_gives_no_absurd_cells():
    slips = itertools.cycle([True, False])

    def answer(request):
        reply = DALY.answer(request, reading())
        return reply[:6] + reply[7:] if request[2] == 0x95 and next(slips) else b"\xa5" + reply

    host = await host_after(2, "daly", answer)
    assert [sample.cell_voltages_v for sample in host.samples] == [CELLS_V] * 2
    assert host.faults["bad_checksum"]


@in_event_loop
async def test_stray_bytes_around_replies_are_skipped_and_counted_once_a_read():
    host = await host_after(
        5, "jbd", lambda request: b"\xff" * 50 + JBD.answer(request, reading()) + b"\xff\0"
    )
    assert host.samples[-1].cell_voltages_v == CELLS_V
    assert 0 < host.faults["noise"] <= 6 * (len(host.samples) + 1)


@in_event_loop
async def test_markers_in_payloads_and_a_cut_frame_never_freeze_the_values():
    counter = itertools.count()
    cells_v = [0x0CDD / 1000, 0x0D77 / 1000] * 2

    def answer(request):
        turn = next(counter)
        reply = JBD.answer(request, reading(current_a=turn, cell_voltages_v=cells_v))
        return reply[:9] if turn == 2 else reply

    samples = (await host_after(5, "jbd", answer)).samples
    assert all(before.current_a < after.current_a for before, after in itertools.pairwise(samples))
    assert samples[-1].cell_voltages_v == cells_v


@pytest.mark.parametrize("driver", BOARDS)
@in_event_loop
async def test_an_echoed_request_is_never_taken_for_a_reply(driver):
    with scripted(lambda request: request) as port:
        async with driving(board_source(driver, port, reply_timeout_s=0.05)) as host:
            await until(lambda: host.faults["echo"] >= 2 and host.faults["no_reply"] >= 2)
    assert not host.samples


@pytest.mark.parametrize("driver", BOARDS)
@in_event_loop
async def test_the_reply_behind_an_rs485_echo_is_read(driver):
    device = make_device(driver)
    host = await host_after(2, driver, lambda request: request + device.answer(request, reading()))
    assert {sample.current_a for sample in host.samples} == {-12.3}
    assert host.faults["echo"]


@in_event_loop
async def test_a_jk_frame_with_a_good_checksum_and_absurd_values_is_not_believed():
    device = make_device("jk")

    def answer(request):
        frame = device.answer(request, reading(cell_voltages_v=[65, *CELLS_V[1:]]))[:-4]
        frame = frame.replace(b"\x81\x00\x15", b"\x81" + (1317).to_bytes(2))
        return frame + sum(frame).to_bytes(4)

    sample = (await host_after(1, "jk", answer)).samples[0]
    assert (sample.cell_voltages_v, sample.temperatures_c) == ([None, *CELLS_V[1:]], [23])


@pytest.mark.parametrize("driver", BOARDS)
@in_event_loop
async def test_a_sleeping_board_gives_no_samples_and_is_read_again_when_it_wakes(driver):
    values = {}
    async with playing(driver, values=values) as (device, source), driving(source) as host:
        await until(lambda: host.samples)
        device.options.faults.outage = lambda: "sleep"
        await until(lambda before=host.faults["no_reply"]: host.faults["no_reply"] >= before + 4)
        values["current_a"], sample_count = 5.0, len(host.samples)
        await until(lambda before=host.faults["no_reply"]: host.faults["no_reply"] >= before + 2)
        assert len(host.samples) == sample_count
        device.options.faults.outage = lambda: None
        await until(lambda: len(host.samples) > sample_count)
    assert host.samples[sample_count].current_a == 5.0


@in_event_loop
async def test_the_request_that_wakes_a_board_is_repeated_within_the_poll():
    counter = itertools.count()
    host = await host_after(
        1,
        "jbd",
        lambda request: JBD.answer(request, reading()) if next(counter) else b"",
        poll_interval_s=3600,
    )
    assert host.faults["no_reply"]


@pytest.mark.parametrize("cells_reply", [b"", bytes.fromhex("DD048000FF8077")], ids=["silent", "refused"])
@in_event_loop
async def test_cells_that_stop_coming_are_not_repeated_beside_a_new_current(cells_reply):
    counter = itertools.count()

    def answer(request):
        return cells_reply if request[2] == 4 and next(counter) else JBD.answer(request, reading())

    first, second, *_ = (await host_after(2, "jbd", answer)).samples
    assert (first.cell_voltages_v, second.cell_voltages_v) == (CELLS_V, [None] * 4)


@in_event_loop
async def test_cells_that_came_late_are_paired_with_a_fresh_current():
    counter = itertools.count()

    def answer(request):
        turn = next(counter)
        return b"" if turn == 1 else JBD.answer(request, reading(current_a=-50 if turn else 0))

    sample = (await host_after(1, "jbd", answer)).samples[0]
    assert (sample.current_a, sample.cell_voltages_v) == (-50, CELLS_V)


@in_event_loop
async def test_a_reply_that_came_between_polls_is_not_taken_for_the_next():
    with scripted(lambda request: JBD.answer(request, reading())) as port:
        async with driving(board_source("jbd", port, poll_interval_s=0.5)) as host:
            await until(lambda: host.samples)
            port.write(JBD.answer(bytes.fromhex("dda50300fffd77"), reading(current_a=99)))
            await until(lambda: len(host.samples) >= 2)
    assert {sample.current_a for sample in host.samples} == {-12.3}


@in_event_loop
async def test_a_port_that_stays_mute_is_opened_again(monkeypatch):
    monkeypatch.setattr(board, "REOPEN_AFTER_S", 0.1)
    with scripted() as port:
        async with driving(board_source("jbd", port, reply_timeout_s=0.05)) as host:
            await until(lambda: host.faults["connection_lost"] >= 2)
    assert not host.faults["open_failed"]
