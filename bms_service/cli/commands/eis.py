"""bms eis"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bms_service.cli.progress import busy

if TYPE_CHECKING:
    from bms_service.lab.eis.circuit import CircuitFit

command = typer.Typer(
    help="Fit impedance spectra, and learn SOC from them.", no_args_is_help=True, rich_markup_mode=None
)

Spectra = Annotated[list[Path], typer.Argument(metavar="SPECTRUM...", help="Files, or folders of them.")]
CsvOut = Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the table here too.")]


def _fit_all(paths: list[Path], outputs: list[Path | None], lowest_hz: float = 0.0) -> "list[CircuitFit]":
    from bms_service.lab.eis.circuit import fit_circuit
    from bms_service.lab.eis.spectra import above, read_spectra, spectrum_files
    from bms_service.lab.output import check_outputs

    check_outputs(outputs, spectrum_files(paths))
    with busy("Fitting"):
        return [fit_circuit(above(spectrum, lowest_hz)) for spectrum in read_spectra(paths)]


@command.command()
def fit(
    spectra: Spectra,
    out: CsvOut = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw a Nyquist plot.")] = None,
    min_frequency_hz: Annotated[float, typer.Option(min=0, help="Leave out lower frequencies.")] = 0.0,
) -> None:
    """Fit the equivalent circuit to each spectrum."""
    from bms_service.lab.eis import reports

    fits = _fit_all(spectra, [out, plot], min_frequency_hz)
    records = reports.fit_records(fits)
    if plot:
        from bms_service.lab.eis.nyquist import draw_nyquist

        draw_nyquist(fits, plot)
    if out:
        reports.write_csv(records, out)
    print(f"{reports.table_of(records)}\n\n{reports.fit_summary(fits)}")


@command.command()
def train(
    spectra: Spectra,
    out: Annotated[Path | None, typer.Option(metavar="MODEL.json", help="Save the model.")] = None,
    voltage: Annotated[bool, typer.Option(help="Use the cell's voltage, where the spectra have it.")] = True,
) -> None:
    """Learn SOC by random forest and by nearest neighbours, and judge both."""
    import msgspec

    from bms_service.lab.eis import reports, training
    from bms_service.text_files import replacing

    fits = _fit_all(spectra, [out])
    with busy("Training"):
        result = training.train(fits, voltage)
    if out:
        with replacing(out) as file:
            file.write(msgspec.json.encode(result.model))
    print(f"{reports.fit_summary(fits)}\n{reports.training_summary(result)}")


@command.command()
def predict(
    spectra: Spectra,
    model: Annotated[Path, typer.Option(metavar="MODEL.json", help="From bms eis train.")],
    out: CsvOut = None,
) -> None:
    """Estimate each spectrum's SOC with a trained model."""
    from bms_service.lab.eis import reports
    from bms_service.lab.eis.model import load_model
    from bms_service.lab.output import check_outputs, printable

    check_outputs([out], [model])
    trained = load_model(model)
    fits = _fit_all(spectra, [out])
    records = reports.prediction_records(fits, trained)
    if out:
        reports.write_csv(records, out)
    errors = ", ".join(f"{method} {rmse_pct:.1f}" for method, rmse_pct in trained.rmse_pct.items())
    print(f"{reports.table_of(records)}\n\n{reports.fit_summary(fits)}")
    print(printable(f"The model's RMSE on spectra left out of its training, in SOC points: {errors}."))
