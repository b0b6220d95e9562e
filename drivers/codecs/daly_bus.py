"""Daly boards on one wire: which frames make up a reply, and whose it is."""

from dataclasses import dataclass, field

from drivers.codecs import daly_data
from drivers.codecs.bus import Asked, BusCodec, Heard, Plan, Problem, Reply
from drivers.codecs.daly import HOST_ADDRESSES, LAST_BOARD, DalyDecoder, Frame, read_request
from drivers.codecs.daly_data import CELLS, COUNTS, FAILURES, PACK, STATE, TEMPERATURES, Burst, Counts
from drivers.codecs.readout import Readout

# A board ignores the padding, but owners count far fewer lost requests with alternating bits.
_PADDINGS = (0xAA, 0x00)
_PROBE_UNPLUGGED_C = -40.0
_BURSTS_TO_FORGET = 3


@dataclass(slots=True)
class _Board:
    counts: Counts | None = None
    bursts: dict[int, Burst] = field(default_factory=dict)
    from_zero: dict[int, int] = field(default_factory=dict)
    """For each command, how many more bursts must start at frame 0, because the last whole one did."""

    def add(self, command: int, count: int, data: bytes) -> list[float] | None:
        if command not in self.bursts:
            left = self.from_zero.get(command, 0)
            self.bursts[command] = Burst(command, count, only_from_zero=left > 0)
            self.from_zero[command] = max(left - 1, 0)
        values = self.bursts[command].add(data)
        if values and self.bursts[command].is_from_zero:
            self.from_zero[command] = _BURSTS_TO_FORGET
        return values


class DalyCodec(BusCodec):
    """A pack's address is its board's number."""

    def __init__(self) -> None:
        super().__init__()
        self._frames = DalyDecoder()
        self.faults = self._frames.faults
        self._boards: dict[int, _Board] = {}
        self._awaited = b""

    @property
    def pending_bytes(self) -> int:
        return self._frames.pending_bytes

    def flush(self) -> None:
        self._frames.flush()

    def plan(self, address: int | None, attempt: int = 0, host_address: int | None = None) -> Plan:
        numbered = [HOST_ADDRESSES[0] + address - 1] if address else []
        hosts = [host_address] if host_address else [*dict.fromkeys([*numbered, *HOST_ADDRESSES])]
        turn, place = divmod(attempt, len(hosts))
        padding = _PADDINGS[turn % len(_PADDINGS)]
        counts, pack, cells, state, probes, failures = (
            read_request(hosts[place], command, padding)
            for command in (COUNTS, PACK, CELLS, STATE, TEMPERATURES, FAILURES)
        )
        known = self._boards.get(address) if address else next(iter(self._boards.values()), None)
        if known is None or known.counts is None:  # only they say how much of a burst has a meaning
            return Plan((counts, pack, cells), (state, probes, failures))
        return Plan((pack, cells), (counts, state, *[probes] * bool(known.counts.probes), failures))

    def sending(self, request: bytes) -> bytes:
        self._awaited = request
        for board in self._boards.values():
            board.bursts.clear()  # so that two never mix
        return request

    def feed(self, data: bytes) -> list[Heard]:
        return [self._decode(frame) for frame in self._frames.feed(data)]

    def _decode(self, frame: Frame) -> Heard:
        if frame.board > LAST_BOARD:
            return Asked(self.sending(read_request(frame.board, frame.command, frame.data[0])))
        request = self._awaited if self._awaited[2:3] == bytes([frame.command]) else None
        if (readout := self._readout(frame)) is None:
            return Reply(frame.board)
        if (readout.soc_pct or 0) > 100:
            # A frame cut short and filled up with noise passes the 8-bit checksum once in 256 times.
            problem = Problem(
                "implausible", f"sent an SOC of {readout.soc_pct} %, so its reading was dropped"
            )
            return Reply(frame.board, request, problem=problem)
        return Reply(frame.board, request, (readout,))

    def _readout(self, frame: Frame) -> Readout | None:
        address, command, data = frame.board, frame.command, frame.data
        board = self._boards.setdefault(address, _Board())
        if command == COUNTS:
            board.counts = counts = daly_data.decode_counts(data)
            return Readout(address=address, cell_count=counts.cells, cycles=counts.cycles)
        if command == PACK:
            pack = daly_data.decode_pack(data)
            return Readout(
                address=address, current_a=pack.current_a, voltage_v=pack.voltage_v, soc_pct=pack.soc_pct
            )
        if command == STATE:
            state = daly_data.decode_state(data)
            return Readout(
                address=address,
                direction=state.direction,
                charge_switch_on=state.charge_switch_on,
                discharge_switch_on=state.discharge_switch_on,
                remaining_ah=state.remaining_ah,
            )
        if command == FAILURES:
            return Readout(address=address, alarms=daly_data.decode_alarms(data))
        if board.counts and command == CELLS and (cells_v := board.add(command, board.counts.cells, data)):
            return Readout(address=address, cell_voltages_v=cells_v)
        if (
            board.counts
            and command == TEMPERATURES
            and (probes_c := board.add(command, board.counts.probes, data))
        ):
            return Readout(
                address=address, temperatures_c=[None if t == _PROBE_UNPLUGGED_C else t for t in probes_c]
            )
        return None
