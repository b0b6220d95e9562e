import csv
import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

from bms_service.errors import InputError
from bms_service.lab.eis.circuit import fit_circuit
from bms_service.lab.eis.features import all_features
from bms_service.lab.eis.model import load_model
from bms_service.lab.eis.spectra import Spectrum, read_spectra
from bms_service.lab.eis.training import Examples, grow, train
from tests.support.logs import bms

FREQUENCIES_HZ = np.geomspace(0.05, 5000, 21)
SAMPLE_MODEL = Path(__file__).with_name("model-v1.json")


def impedance(re=0.05, c=400.0, rct=0.02, qd=1.5, n=0.7, inductance=2e-7):
    jw = 2j * np.pi * FREQUENCIES_HZ
    return re + 1 / (jw * c) + 1 / (qd * jw**n + 1 / rct) + jw * inductance


def write(
    path, header="Frequency (Hz),R (ohm),X (ohm)", line=lambda f, z: f"{f},{z.real},{z.imag}", **circuit
):
    path.write_text("\n".join([header, *map(line, FREQUENCIES_HZ[::-1], impedance(**circuit)[::-1])]))
    return path


def bms_eis(*arguments):
    return bms("eis", *arguments)


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_the_fit_recovers_a_cell_of_any_size(size):
    fit = fit_circuit(Spectrum("", FREQUENCIES_HZ, size * impedance()))
    found = [getattr(fit.circuit, name) for name in ("re_ohm", "c_f", "rct_ohm", "qd", "n", "l_h")]
    assert found == pytest.approx(
        [0.05 * size, 400 / size, 0.02 * size, 1.5 / size, 0.7, 2e-7 * size], rel=1e-4
    )
    assert fit.residual_pct < 1e-3
    assert fit.on_bounds == ()


def test_a_parameter_on_its_bound_is_named():
    assert fit_circuit(Spectrum("", FREQUENCIES_HZ, impedance(inductance=-1e-7))).on_bounds == ("L",)


@pytest.mark.parametrize(
    ("header", "line"),
    [
        (
            "EC-Lab\nfreq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm",
            lambda f, z: f"{f}\t{z.real}\t{-z.imag}".replace(".", ","),
        ),
        ("Pt\tFreq\tZreal\tZimag\n#\tHz\tmohm\tmohm", lambda f, z: f"1\t{f}\t{z.real * 1e3}\t{z.imag * 1e3}"),
        ("f (kHz);Z' (Ω);-Z'' (Ω)", lambda f, z: f"{f / 1e3};{z.real};{-z.imag}"),
        ("freq/Hz,|Z|/Ohm,Phase(Z)/deg", lambda f, z: f"{f},{abs(z)},{np.angle(z, deg=True)}"),
        ("frequency,impedance", lambda f, z: f"{f},{z}"),
        ("frequency,real,imag", lambda f, z: f"{f},{z.real},{-z.imag}"),
    ],
)
def test_each_way_to_write_a_spectrum(tmp_path, header, line):
    (spectrum,) = read_spectra([write(tmp_path / "cell_SoC_35_x.csv", header, line)])
    np.testing.assert_allclose(spectrum.frequency_hz, FREQUENCIES_HZ)
    np.testing.assert_allclose(spectrum.impedance_ohm, impedance())
    assert spectrum.soc_pct == 35


def test_two_sweeps_in_one_file_are_two_spectra(tmp_path):
    path = write(tmp_path / "a.csv")
    path.write_text(path.read_text() + "\n" + path.read_text())
    assert [len(spectrum.frequency_hz) for spectrum in read_spectra([path])] == [21, 21]


@pytest.mark.parametrize(
    ("header", "line", "cause"),
    [
        ("a,b,c", lambda f, z: f"{f},1,1", "no spectrum"),
        ("f,r,x", lambda f, z: f"{f},n/a,1", "'n/a' under 'r' in row 2"),
        ("f,r,x", lambda f, z: "1,1,1", "1 frequencies"),
        ("f,r (ohm.cm2),x", lambda f, z: f"{f},1,1", "unit"),
        ("frequency_id,r,x", lambda f, z: "1,1,1", "frequencies.csv"),
    ],
)
def test_a_wrong_spectrum_is_refused(tmp_path, header, line, cause):
    with pytest.raises(InputError, match=cause):
        read_spectra([write(tmp_path / "a.csv", header, line)])


def test_the_plain_forest_agrees_with_scikit_learn():
    random = np.random.default_rng(0)
    features, unseen, soc_pct = (
        random.normal(size=(40, 6)),
        random.normal(size=(30, 6)),
        random.uniform(0, 100, 40),
    )
    model, _ = grow(Examples(all_features([])[:6], [], features, soc_pct))
    forest = RandomForestRegressor(100, random_state=0).fit(model.examples, soc_pct)
    np.testing.assert_allclose(
        model.predict(unseen)["forest"], forest.predict((unseen - model.centre) / model.scale)
    )


def test_fit_train_and_predict(tmp_path):
    sweeps, model, out = tmp_path / "sweeps", tmp_path / "model.json", tmp_path / "out.csv"
    sweeps.mkdir()
    for soc_pct in range(0, 101, 5):
        write(sweeps / f"soc{soc_pct}.csv", rct=0.04 - soc_pct / 5000)
    assert "Spectra: 21" in bms_eis("fit", sweeps, "--plot", tmp_path / "nyquist.png")
    assert (tmp_path / "nyquist.png").read_bytes().startswith(b"\x89PNG")
    assert "7.88" in bms_eis("train", sweeps, "--out", model)
    known, foreign = write(tmp_path / "=new.csv", rct=0.04 - 42 / 5000), write(tmp_path / "other.csv", rct=2)
    bms_eis("predict", "--model", model, known, foreign, "--out", out)
    first, second = csv.DictReader(out.read_text().splitlines())
    assert [float(first[f"{method}_soc_pct"]) for method in ("forest", "neighbours")] == pytest.approx(
        [42, 42], abs=6
    )
    assert (first["spectrum"], first["unlike_training"]) == ("'=new.csv", "")
    assert "R at" in second["unlike_training"]
    short = tmp_path / "short.csv"
    short.write_text("\n".join(known.read_text().splitlines()[:8]))
    with pytest.raises(InputError, match="sweep the frequencies that it was trained on"):
        bms_eis("predict", "--model", model, short)
    with pytest.raises(InputError, match="would overwrite"):
        bms_eis("fit", sweeps, "--out", sweeps / "soc5.csv")


def test_training_says_what_it_lacks(tmp_path):
    with pytest.raises(InputError, match="has no SOC"):
        bms_eis("train", write(tmp_path / "a.csv"))
    with pytest.raises(InputError, match="needs 10 spectra"):
        bms_eis("train", write(tmp_path / "soc50.csv"))


@pytest.mark.parametrize(("version", "expected_pct"), [(1, (80, 70)), (2, (20, 30))])
def test_a_saved_model_still_gives_what_it_gave(tmp_path, version, expected_pct):
    model = load_model(SAMPLE_MODEL.with_name(f"model-v{version}.json"))
    (spectrum,) = read_spectra([write(tmp_path / "a.csv", rct=10**-1.9)])
    predicted = model.predict(model.features_of([fit_circuit(spectrum)]))
    assert (predicted["forest"], predicted["neighbours"]) == expected_pct


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3, "trees": "new"}, "version 3"),
        ({"centre": [0]}, "wrong length"),
        (
            {"trees": [{"feature": [0], "threshold": [0], "left": [0], "right": [0], "soc_pct": [1]}]},
            "fit together",
        ),
    ],
)
def test_a_newer_or_damaged_model_is_refused(tmp_path, change, cause):
    (tmp_path / "m.json").write_text(json.dumps(json.loads(SAMPLE_MODEL.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        load_model(tmp_path / "m.json")


@pytest.mark.parametrize(("name", "count", "most_pct"), [("ifr14500", 20, 6.18), ("icr18650-26j", 240, 6.26)])
def test_real_spectra(datasets, name, count, most_pct):
    training = train([fit_circuit(spectrum) for spectrum in read_spectra([datasets / "eis" / name])])
    assert len(training.model.examples) == count
    assert (
        ("voltage_v" in training.model.features) == (training.left_out_cell is None) == (name == "ifr14500")
    )
    assert max(score.rmse_pct for score in training.shuffled.values()) < most_pct
    assert all(score.rmse_pct < 10 for score in (training.left_out_cell or {}).values())
