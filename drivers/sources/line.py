"""The `line` driver. It only listens."""

import time
from dataclasses import replace

from pydantic import Field, ValidationInfo, field_validator

from drivers.codecs.line import LineDecoder
from drivers.codecs.line_fields import NAMES_HELP, Line, check_columns, meaning_of
from drivers.codecs.line_samples import LineSampler
from drivers.contract import Driver, Host
from drivers.sampling.plausible import Plausible
from drivers.transports.serial.link import open_link
from drivers.transports.serial.settings import Baud, SerialSettings

SKIPPED_COLUMN = "-"


class LineSettings(SerialSettings):
    baud: Baud = 115_200
    columns: tuple[str, ...] | None = None
    """Names the CSV fields, in place of a header."""
    checksum: bool = False
    """Drop lines that have none."""
    max_age_s: float | None = Field(default=None, gt=0, le=86_400)

    @field_validator("columns")
    @classmethod
    def _columns_are_known(
        cls, columns: tuple[str, ...] | None, info: ValidationInfo
    ) -> tuple[str, ...] | None:
        if columns is not None:
            for name in columns:
                if name != SKIPPED_COLUMN and not meaning_of(name):
                    raise ValueError(f'{name!r} is no column; use {NAMES_HELP}, or "-" to skip a field')
            check_columns(columns, needs_voltage=not info.data.get("current_only"))
        return columns


def _fits_pack(line: Line, host: Host) -> bool:
    """Cells may come over several lines, but a current comes with all of them, or with one at a time."""
    numbers = [number for number, cell_v in line.cells_v.items() if cell_v or number <= host.series]
    is_beyond = any(not 1 <= number <= host.series for number in numbers)
    is_short = line.current_a is not None and 1 < len(numbers) < host.series
    if is_beyond or is_short:
        host.fault(
            "wrong_cell_count",
            f"a line has {len(numbers)} cells, but the pack has series = {host.series}; "
            "send each cell, numbered from 1, or correct series",
        )
    return not (is_beyond or is_short)


def _checked(line: Line, host: Host) -> Line:
    """Line by line, because a mean of several would hide an impossible value."""
    plausible = Plausible(host)
    return replace(
        line,
        voltage_v=plausible.voltage_v(line.voltage_v),
        board_soc_pct=plausible.soc_pct(line.board_soc_pct),
        cells_v={n: plausible.cell_v(n, cell_v) for n, cell_v in line.cells_v.items() if n <= host.series},
        temperatures_c={
            n: t for n, t in line.temperatures_c.items() if plausible.temperature_c(t) is not None
        },
    )


async def _read(settings: LineSettings, host: Host) -> None:
    sampler = LineSampler(host.series, settings.max_age_s, settings.clock_speed)
    decoder = LineDecoder(settings.columns, settings.checksum, needs_voltage=not settings.current_only)
    async with open_link(decoder, settings, host) as link:
        while True:
            if (due_s := sampler.due_s) is None:
                lines = await link.listen(sampler.silence_s)
            else:
                lines = await link.receive(due_s - time.monotonic())
            lines = [_checked(line, host) for line in lines if _fits_pack(line, host)]
            for sample in sampler.add(time.monotonic(), lines):
                host.deliver(sample)


DRIVER = Driver(LineSettings, _read)
