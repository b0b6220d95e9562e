"""Reads impedance spectra: one to a file, or many in a long table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bms_service.errors import InputError
from bms_service.lab.eis.columns import SpectrumTable, has_only_numbers, open_spectrum_table
from bms_service.lab.eis.file_names import socs_in_name
from bms_service.lab.eis.sign import is_mirrored
from bms_service.lab.eis.sweeps import FEWEST_FREQUENCIES, labelled_rows, sweeps_in
from bms_service.lab.tables.files import naming

_MOST_DRIFT_PCT = 5
_FULLEST_FRACTION = 1.05
_FREQUENCY_FILE = "frequencies"
_SUFFIXES = (".csv", ".tsv", ".txt", ".mpt", ".dta", ".xls", ".xlsx", ".gz")
_LAYOUTS = [
    {frequency, *impedance}
    for frequency in ("frequency", "frequency_id")
    for impedance in (("real", "imaginary"), ("modulus", "phase"), ("complex",))
]


@dataclass(frozen=True)
class Spectrum:
    name: str
    frequency_hz: NDArray[np.float64]
    """Rising."""
    impedance_ohm: NDArray[np.complex128]
    """The imaginary part is negative where the cell is capacitive."""
    voltage_v: float | None = None
    soc_pct: float | None = None
    cell: str = ""
    was_mirrored: bool = False
    """The file held minus the imaginary part, under a name that did not say so."""
    other_soc_pct: float | None = None
    """What else the file's name may mean."""


def _frequencies_hz(table: SpectrumTable, path: Path) -> NDArray[np.float64]:
    if "frequency" in table.index:
        return table.numbers("frequency", "Hz")
    beside = [file for file in sorted(path.parent.iterdir()) if file.name.lower().startswith(_FREQUENCY_FILE)]
    key = open_spectrum_table(beside[0], [{"frequency_id", "frequency"}]) if beside else None
    if key is None:
        raise InputError(
            "it numbers its frequencies; put frequencies.csv (frequency_id, frequency) beside it"
        )
    by_id = dict(zip(key.numbers("frequency_id", "1"), key.numbers("frequency", "Hz"), strict=True))
    try:
        return np.array([by_id[number] for number in table.numbers("frequency_id", "1")])
    except KeyError as error:
        raise InputError(f"frequency number {error.args[0]:g} is not in {beside[0].name}; add it") from None


def _impedances_ohm(table: SpectrumTable) -> NDArray[np.complex128]:
    def signed(role: str, unit: str) -> NDArray[np.float64]:
        return table.numbers(role, unit) * (-1 if table.is_negated(role) else 1)

    def refuse_repeated(*roles: str) -> None:
        if all(map(table.repeats, roles)):
            raise InputError(
                "it has several spectra side by side; put them one under another, or each in its own file"
            )

    if {"real", "imaginary"} <= set(table.index):
        refuse_repeated("real", "imaginary")
        return np.asarray(table.numbers("real", "ohm") + 1j * signed("imaginary", "ohm"), complex)
    if not {"modulus", "phase"} <= set(table.index) and table.holds_complex():
        refuse_repeated("complex")
        return table.complex_ohm()
    if "phase" not in table.index:
        raise InputError("its impedance is no complex number and has no phase; add a column 'phase (deg)'")
    modulus = "modulus" if "modulus" in table.index else "complex"
    refuse_repeated(modulus, "phase")
    phase_rad = signed("phase", "deg")
    if not table.has_unit("phase") and np.degrees(abs(phase_rad)).max() <= np.pi / 2:
        raise InputError("its phase may be in degrees or radians; name it 'phase (deg)' or 'phase (rad)'")
    return np.asarray(table.modulus_ohm(modulus) * np.exp(1j * phase_rad), complex)


def _socs_pct(table: SpectrumTable, named_pct: float | None) -> NDArray[np.float64]:
    if "soc" not in table.index:
        return np.full(len(table.row_numbers), named_pct, float)
    soc_pct = (100 * table.numbers("soc", "%", may_lack=True)).round(9)
    above_zero = soc_pct[soc_pct > 0]
    if table.has_unit("soc") or not len(above_zero) or above_zero.max() > _FULLEST_FRACTION:
        return soc_pct
    if above_zero.min() >= 1:
        raise InputError("an SOC of 1 may be 1 % or full; name its column 'SOC (%)' or 'SOC (fraction)'")
    return (100 * soc_pct).round(9)


def _sweep_soc_pct(name: str, soc_pct: NDArray[np.float64]) -> float | None:
    given = soc_pct[np.isfinite(soc_pct)]
    if not len(given):
        return None
    if np.ptp(given) > _MOST_DRIFT_PCT:
        raise InputError(
            f"the SOC of {name!r} runs from {given.min():g} to {given.max():g} % in one sweep; "
            "give each sweep one SOC"
        )
    return float(np.median(given))


def _read_file(path: Path) -> Iterator[Spectrum]:
    table = open_spectrum_table(path, _LAYOUTS)
    if table is None and has_only_numbers(path):
        raise InputError(
            "its columns have no names, and may be real and imaginary parts or modulus and phase; add a "
            "first line such as 'frequency (Hz),real (ohm),imag (ohm)', with the rows' own separator"
        )
    if table is None:
        raise InputError("found no spectrum; name its columns, as in 'frequency (Hz),real (ohm),imag (ohm)'")
    if not table.row_numbers:
        raise InputError("it has a header but no rows; export it again")
    named_pct, other_pct, *_ = [*([] if "soc" in table.index else socs_in_name(path.name)), None, None]
    frequency_hz, impedance_ohm, soc_pct = (
        _frequencies_hz(table, path),
        _impedances_ohm(table),
        _socs_pct(table, named_pct),
    )
    voltage_v = table.numbers("voltage", "V", may_lack=True) if "voltage" in table.index else soc_pct * np.nan
    signed = "imaginary" if "imaginary" in table.index else "phase"
    is_marked = signed in table.index and table.is_negated(signed)
    groups = labelled_rows(table.texts("cell"), table.texts("sweep"), soc_pct, frequency_hz)
    if not groups:
        raise InputError("it has no frequency above 0; export it again")
    for (cell, sweep, label_pct), group in groups:
        sweeps = sweeps_in(group, frequency_hz)
        label = [sweep or cell, "" if label_pct is None else f"{label_pct:g} %"] * (len(groups) > 1)
        for count, rows in enumerate(sweeps, 1):
            name = " ".join(filter(None, [path.name, *label, f"#{count}" * (len(sweeps) > 1)]))
            soc = _sweep_soc_pct(name, soc_pct[rows])
            rows.sort(key=lambda row: frequency_hz[row])
            _check(name, frequency_hz[rows], impedance_ohm[rows], soc)
            mirrored = is_mirrored(frequency_hz[rows], impedance_ohm[rows], is_marked)
            measured_v = voltage_v[rows][np.isfinite(voltage_v[rows])]
            yield Spectrum(
                name,
                frequency_hz[rows],
                impedance_ohm[rows].conj() if mirrored else impedance_ohm[rows],
                float(np.median(measured_v)) if len(measured_v) else None,
                soc,
                cell,
                mirrored,
                other_pct,
            )


def _check(
    name: str, frequency_hz: NDArray[np.float64], impedance_ohm: NDArray[np.complex128], soc_pct: float | None
) -> None:
    if (count := len(set(frequency_hz))) < FEWEST_FREQUENCIES:
        raise InputError(
            f"{name!r} has {count} frequencies, and the circuit needs {FEWEST_FREQUENCIES} or more"
        )
    if np.median(impedance_ohm.real) <= 0 or not impedance_ohm.all():
        raise InputError(
            f"{name!r} has a zero impedance or a negative real part; check the leads and columns"
        )
    if soc_pct is not None and not 0 <= soc_pct <= 100:
        raise InputError(f"{name!r} has an SOC of {soc_pct:g} %; give one from 0 to 100")


def above(spectrum: Spectrum, lowest_hz: float) -> Spectrum:
    """The spectrum without its lowest frequencies, where diffusion takes over."""
    kept = spectrum.frequency_hz >= lowest_hz
    frequency_hz, impedance_ohm = spectrum.frequency_hz[kept], spectrum.impedance_ohm[kept]
    _check(spectrum.name, frequency_hz, impedance_ohm, spectrum.soc_pct)
    return replace(spectrum, frequency_hz=frequency_hz, impedance_ohm=impedance_ohm)


def spectrum_files(paths: Sequence[Path]) -> list[Path]:
    """Each file, and the tables in each folder."""
    files = []
    for path in paths:
        inside = sorted(path.iterdir()) if path.is_dir() else None
        found = (
            [path]
            if inside is None
            else [f for f in inside if f.suffix.lower() in _SUFFIXES and f.name[0] != "."]
        )
        if not found:
            raise InputError(f"{path} holds no spectrum; name a CSV file, or a folder of them")
        files += found
    return list(dict.fromkeys(files))


def read_spectra(paths: Sequence[Path]) -> list[Spectrum]:
    files = spectrum_files(paths)
    spectra: list[Spectrum] = []
    for path in [file for file in files if not file.name.lower().startswith(_FREQUENCY_FILE)] or files:
        with naming(path):
            spectra += _read_file(path)
    return spectra
