"""How SOC moves from one frame to the next: by the count, and now and then unseen."""

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import Records
from bms_service.learning.frames import ODOMETER_FIELDS
from bms_service.learning.unknowns import AT, NOW, Epochs

_WIDEST_STRAY_SD = 0.35
_MISHAP_CHANCE = 1e-7  # that charge moves unseen with no gap: a bypassed sensor, or another battery
_RESTING_SD_PER_ROOT_DAY = 0.003
_IDLE_SD_PER_ROOT_DAY = 0.004  # what flows while the sensor reads zero is not the same each day
_RECENT_H = 12.0
_SMALLEST_JUMP_SD = 0.015  # the voltage cannot be trusted to show a smaller one


def counted(steps: dict[str, Floats], values: Floats, offset_c: Floats) -> Floats:
    """In rated capacities, with the sensor's errors taken out."""
    return np.asarray(
        steps["count"]
        + values[NOW["asymmetry"]] * steps["charged"]
        - offset_c * steps["reading_h"]
        + values[NOW["idle"]] * steps["zero_h"]
    )


class Links:
    """One between each two frames."""

    def __init__(self, rows: Records, epochs: Epochs, used_share: float) -> None:
        self._steps = steps = {name: np.diff(rows[name]) for name in ODOMETER_FIELDS}
        self._epochs = (epochs.weights[1:] + epochs.weights[:-1]) / 2
        self._sensor_epochs = (epochs.sensor_weights[1:] + epochs.sensor_weights[:-1]) / 2
        self.gaps = steps["gaps"].round()
        unseen_days = np.maximum(steps["hours"] - steps["reading_h"] - steps["zero_h"], 0) / 24
        self.counting_var = (
            np.maximum(steps["counting_var"], 0) + _RESTING_SD_PER_ROOT_DAY**2 * unseen_days + 1e-10
        )
        self.counting_var += _IDLE_SD_PER_ROOT_DAY**2 * np.maximum(steps["zero_h"], 0) / 24
        self.is_recent = rows["hours"][1:] > rows["hours"][-1] - _RECENT_H
        self.stray_var = np.where(
            self.gaps > 0, np.clip(steps["stray_var"], 0, _WIDEST_STRAY_SD**2), _WIDEST_STRAY_SD**2
        )
        self._used_chance = np.clip(1 - (1 - used_share) ** self.gaps, _MISHAP_CHANCE, 0.99)

    def gains(self, values: Floats) -> Floats:
        return np.asarray(np.exp(values[NOW["size"]] + self._epochs @ values[AT["wear"]]))

    def moves(self, values: Floats) -> Floats:
        return self.gains(values) * counted(self._steps, values, self._sensor_epochs @ values[AT["offset"]])

    def derivatives(self, values: Floats, moves: Floats) -> Floats:
        """By the unknowns up to the sensor's asymmetry; the others move no charge.

        The count's error is one of charge, so `moves` are those of SOC itself. Taken as an error in SOC,
        it would shrink as the capacity grows, and a noisy sensor would inflate that.
        """
        steps, gain = self._steps, self.gains(values)
        derivatives = np.zeros((len(moves), AT["asymmetry"].stop))
        derivatives[:, NOW["size"]] = moves
        derivatives[:, AT["wear"]] = self._epochs * moves[:, None]
        derivatives[:, AT["offset"]] = -self._sensor_epochs * (gain * steps["reading_h"])[:, None]
        derivatives[:, NOW["idle"]] = gain * steps["zero_h"]
        derivatives[:, NOW["asymmetry"]] = gain * steps["charged"]
        return derivatives

    def cost(self, was_used: Floats) -> float:
        return -float(np.log(np.where(was_used > 0, self._used_chance, 1 - self._used_chance)).sum())

    def odds_of_use(
        self, jumps: Floats, jump_var: Floats, link_var: Floats, rested_var: Floats
    ) -> tuple[Floats, Floats]:
        """Their logarithm, and the squared jump to expect if charge did move.

        Both are from what the voltages on either side say, once the link's own pull is taken out.
        """
        freedom = np.maximum(1 - jump_var / link_var, 1e-9)
        shown, shown_var = jumps / freedom, jump_var / freedom + _SMALLEST_JUMP_SD**2

        def log_likelihood(variance: Floats) -> Floats:
            return np.asarray(-0.5 * (shown**2 / (shown_var + variance) + np.log(shown_var + variance)))

        prior = np.log(self._used_chance / (1 - self._used_chance))
        odds = prior + log_likelihood(rested_var + self.stray_var) - log_likelihood(rested_var)
        believed = self.stray_var / (self.stray_var + shown_var)
        return odds, (believed * shown) ** 2 + believed * shown_var
