import numpy as np
import pytest

from bms_service.errors import InputError
from bms_service.lab.eis.spectra import read_spectra
from tests.support.logs import bms

HZ = np.geomspace(5000, 0.05, 21)
OHM = 0.05 + 0.02 / (1 + 0.02j * np.pi * HZ)
PLAIN = [HZ, OHM.real, OHM.imag]
TWICE = [np.tile(column, 2) for column in PLAIN]


def read(folder, header="f,real,imag", columns=PLAIN, name="a"):
    path = folder / f"{name}.csv"
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]))
    return read_spectra([path])


def assert_whole(spectra, count):
    assert len(spectra) == count
    for spectrum in spectra:
        np.testing.assert_allclose(spectrum.impedance_ohm, OHM[::-1])


@pytest.mark.parametrize(
    ("name", "soc_pct"),
    [
        ("cell1_50SOC_25C", 50),
        ("25C_80%SOC_1", 80),
        ("cell_50SOC_10", 50),
        ("50_SOC_25degC", 50),
        ("B1_80_SOC_03-07-2023", 80),
        ("SOC_12,5", 12.5),
        ("soc12p5", 12.5),
        ("SOC_0.5%", 0.5),
        ("cell_3_SOC_50", 50),
        ("cell1_SOC_2", 2),
        ("B1SOC50T25", 50),
        ("2023-07-13_11-46_SOC_50", 50),
        ("SOH_80%_SOC_50", 50),
        ("SOC_50_degraded", 50),
        ("SOC50,25C", 50),
        ("cell1_SOC_25C", None),
    ],
)
def test_the_soc_in_a_name(tmp_path, name, soc_pct):
    (spectrum,) = read(tmp_path, name=name)
    assert (spectrum.soc_pct, spectrum.other_soc_pct) == (soc_pct, None)


@pytest.mark.parametrize(
    ("name", "taken", "other"),
    [("3_SOC_50", 50, 3), ("cell_80_SOC_1", 1, 80), ("soc80_to_soc20", 80, 20), ("SOC_0.5", 0.5, 50)],
)
def test_a_name_with_two_readings_is_warned_of(tmp_path, name, taken, other):
    read(tmp_path, name=name)
    assert f"an SOC of {taken} %, but may mean {other} %" in bms("eis", "fit", tmp_path / f"{name}.csv")


@pytest.mark.parametrize(
    ("heading", "values", "socs_pct"),
    [
        ("soc", [0.5] * 21 + [1] * 21, [50, 100]),
        ("soc (%)", [0.5] * 21 + [1] * 21, [0.5, 1]),
        ("soc", [0.5] * 21 + [2] * 21, [0.5, 2]),
        ("soc", 50 - 0.01 * np.arange(42), [49.9, 49.69]),
        ("soc", [50] * 11 + [49] * 10 + [40] * 11 + [39] * 10, [50, 40]),
        ("soc", [50, *[""] * 20, 40, *[""] * 20], [50, 40]),
        ("cell", ["A", *[""] * 20, "B", *[""] * 20], [None, None]),
    ],
)
def test_a_column_that_labels_two_sweeps(tmp_path, heading, values, socs_pct):
    spectra = read(tmp_path, f"f,real,imag,{heading}", [*TWICE, values])
    assert_whole(spectra, 2)
    assert [spectrum.soc_pct for spectrum in spectra] == pytest.approx(socs_pct)


def test_a_table_sorted_by_frequency_is_split_by_soc(tmp_path):
    assert_whole(read(tmp_path, "f,real,imag,soc", [*(np.repeat(c, 2) for c in PLAIN), [50, 51] * 21]), 2)


@pytest.mark.parametrize("turn", [-1, -2])
def test_a_sweep_down_and_back_up_is_two_spectra(tmp_path, turn):
    assert_whole(read(tmp_path, columns=[np.r_[column, column[turn::-1]] for column in PLAIN]), 2)


def test_a_second_sweep_need_not_hit_the_same_frequencies(tmp_path):
    assert_whole(read(tmp_path, columns=[np.r_[HZ, HZ * 1.0001], *TWICE[1:]]), 2)


@pytest.mark.parametrize("order", [np.r_[10:21, 0:10], np.arange(21) * 8 % 21])
def test_frequencies_out_of_order_are_one_spectrum(tmp_path, order):
    assert_whole(read(tmp_path, columns=[column[order] for column in PLAIN]), 1)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Frequency (Hz),Z (Ohm),Phase (deg)", [HZ, abs(OHM), np.angle(OHM, deg=True)]),
        ("f,Impedance (mOhm),Phase (rad)", [HZ, abs(OHM) * 1e3, np.angle(OHM)]),
        ("f,Z,phase", [HZ, OHM, np.angle(OHM, deg=True)]),
        ("Freq(Hz),Z'(a),Z''(b)", PLAIN),
        ("f,Z',Z'',-Z''", [*PLAIN, -OHM.imag]),
    ],
)
def test_other_names_for_the_impedance(tmp_path, header, columns):
    assert_whole(read(tmp_path, header, columns), 1)


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("f,real,imag,soc", [*PLAIN, [1] * 21], "1 % or full"),
        ("f,real,imag,soc", [*PLAIN, range(40, 61)], "from 40 to 60 %"),
        ("f,Z,phase", [HZ, abs(OHM), np.angle(OHM)], "degrees or radians"),
        ("f,Z", [HZ, abs(OHM)], "no phase"),
        ("f,real,imag,real,imag", PLAIN + PLAIN[1:], "side by side"),
        ("f,real,imag,f.1,real.1,imag.1", PLAIN * 2, "side by side"),
        ("f,Z,phase,Z,phase", [HZ, *[abs(OHM), np.angle(OHM, deg=True)] * 2], "side by side"),
        ("f,Z,Z", [HZ, OHM, OHM], "side by side"),
    ],
)
def test_a_table_with_two_readings_is_refused(tmp_path, header, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, header, columns)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("tau_s", "l_h", "coil_exponent"),
    [(0.01, 0, 1), (1e-5, 0, 1), (0.01, 3e-7, 1), (10, 3e-6, 1), (10, 3e-6, 0.85)],
    ids=["past the arc", "before the arc", "arc and coil", "coil", "lossy coil"],
)
def test_the_sign_needs_no_low_frequencies(tmp_path, sign, tau_s, l_h, coil_exponent):
    hz = np.geomspace(20, 5000, 15)
    ohm = 0.05 + 0.02 / (1 + 2j * np.pi * hz * tau_s) + l_h * (2j * np.pi * hz) ** coil_exponent
    (spectrum,) = read(tmp_path, columns=[hz, ohm.real, sign * ohm.imag])
    np.testing.assert_allclose(spectrum.impedance_ohm, ohm)
    assert spectrum.was_mirrored == (sign < 0)


@pytest.mark.parametrize(
    ("header", "first"),
    [("f (mHz)", HZ * 1e3), ("freq_mHz", HZ * 1e3), ("f", [f"{f * 1e3} mHz" for f in HZ])],
)
def test_millihertz_are_not_megahertz(tmp_path, header, first):
    (spectrum,) = read(tmp_path, f"{header},real,imag", [first, *PLAIN[1:]])
    np.testing.assert_allclose(spectrum.frequency_hz, HZ[::-1])
    with pytest.raises(InputError, match="one of mHz, Hz, kHz"):
        read(tmp_path, "f (MHz),real,imag")


def test_decibels_must_say_of_what(tmp_path):
    columns = [HZ, 20 * np.log10(abs(OHM)), np.angle(OHM, deg=True)]
    with pytest.raises(InputError, match=r"decibels.*'Z \(dBohm\)'"):
        read(tmp_path, "f,Magnitude (dB),Phase (deg)", columns)
    for name in ("Z (dBohm)", "|Z| [dBΩ]"):
        assert_whole(read(tmp_path, f"f,{name},Phase (deg)", columns), 1)


def test_columns_with_no_names_are_refused_as_such(tmp_path):
    with pytest.raises(InputError, match=r"no names.*add a first line"):
        read(tmp_path, "# a sweep")
