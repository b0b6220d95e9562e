"""Sets up the solve of some frames from what is known."""

from bms_service.learning import differences as own
from bms_service.learning.counting import Links
from bms_service.learning.frames import Frames
from bms_service.learning.knowledge import Knowledge
from bms_service.learning.plain import Plain
from bms_service.learning.smoother import Noise, Smoother
from bms_service.learning.unknowns import AT, NOW, Epochs, Prior

_RESIZED_SD = 0.15  # a few days' frames placed it


def prior_for(plain: Plain, frames: Frames, known: Knowledge) -> Prior:
    epochs = Epochs(frames.rows)
    prior = Prior(plain, epochs, frames, known.past_wear, known.held, known.values[NOW["offset"]])
    if known.resized_h:
        prior.mean[AT["size"]] = prior.mean[AT["resistance"]] = known.resized
        prior.doubt_size(_RESIZED_SD)
    return prior


def smoother_for(plain: Plain, frames: Frames, known: Knowledge, prior: Prior) -> Smoother:
    return Smoother(
        plain,
        frames,
        prior.epochs,
        prior,
        Noise(known.voltage_noise, known.counting_noise),
        known.start_sd,
        Links(frames.rows, prior.epochs, known.used_share, plain.top_knee_v, known.values),
        known.leads,
        known.cell_values[:, own.RESISTANCE],
    )
