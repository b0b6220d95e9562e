"""How SOC moves from one frame to the next: by the count, and now and then unseen."""

import numpy as np

from bms_service.cells.curves import Flags, Floats
from bms_service.filters.compiled import Records
from bms_service.learning.frames import ODOMETER_FIELDS, soc_so_far
from bms_service.learning.unknowns import AT, COUNT, NOW, Epochs

MOVING = np.array([*range(AT["asymmetry"].stop), NOW["drain"]])
"""The unknowns that move charge."""
_DRAIN_COLUMN = AT["asymmetry"].stop

_STANDING_C, _LAID_UP_AFTER_H = 0.004, 12.0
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


def _standing_h(seen_h: Floats, is_worked: Flags) -> Floats:
    """By the end of each link, for how long the battery has been seen to be hardly used."""
    hours = np.cumsum(seen_h)
    return np.asarray(hours - np.maximum.accumulate(hours * is_worked))


class Links:
    """One between each two frames."""

    def __init__(
        self, rows: Records, epochs: Epochs, used_share: float, float_v: float, last: Floats
    ) -> None:
        """Over `float_v`, a charger carries the standing load. `last` are the last answer's values."""
        self._steps = steps = {name: np.diff(rows[name]) for name in ODOMETER_FIELDS}
        self._epochs = (epochs.weights[1:] + epochs.weights[:-1]) / 2
        self._sensor_epochs = (epochs.sensor_weights[1:] + epochs.sensor_weights[:-1]) / 2
        seen_h = steps["reading_h"] + steps["zero_h"]
        self._is_worked = steps["moved"] > _STANDING_C * seen_h
        self.is_laid_up = (_standing_h(seen_h, self._is_worked) > _LAID_UP_AFTER_H) & (
            rows["voltage_v"][1:] < float_v
        )
        self.drained_h = steps["zero_h"] * self.is_laid_up
        self.gaps = steps["gaps"].round()
        unseen_days = np.maximum(steps["hours"] - seen_h, 0) / 24
        self.counting_var = (
            np.maximum(steps["counting_var"], 0) + _RESTING_SD_PER_ROOT_DAY**2 * unseen_days + 1e-10
        )
        self.counting_var += _IDLE_SD_PER_ROOT_DAY**2 * np.maximum(steps["zero_h"], 0) / 24
        self.is_recent = rows["hours"][1:] > rows["hours"][-1] - _RECENT_H
        self.stray_var = np.where(
            self.gaps > 0, np.clip(steps["stray_var"], 0, _WIDEST_STRAY_SD**2), _WIDEST_STRAY_SD**2
        )
        self._last_log_gains = self._log_gains(last)
        self.deepest = float(((1 - soc_so_far(rows)[1:]) / np.exp(self._last_log_gains)).max())
        """The most that has been drawn since full, by the last answer, in rated capacities."""
        self._used_chance = np.clip(1 - (1 - used_share) ** self.gaps, _MISHAP_CHANCE, 0.99)

    def _log_gains(self, values: Floats) -> Floats:
        return np.asarray(values[NOW["size"]] + self._epochs @ values[AT["wear"]])

    def gains(self, values: Floats) -> Floats:
        """While a battery stands, its count is mostly noise. It is no larger for not moving with that."""
        return np.asarray(np.exp(np.where(self._is_worked, self._log_gains(values), self._last_log_gains)))

    def moves(self, values: Floats) -> Floats:
        seen = counted(self._steps, values, self._sensor_epochs @ values[AT["offset"]])
        return np.asarray(self.gains(values) * (seen + values[NOW["drain"]] * self.drained_h))

    def derivatives(self, values: Floats, moves: Floats) -> Floats:
        """By each of `MOVING`.

        The count's error is one of charge, so `moves` are those of SOC itself. Taken as an error in SOC,
        it would shrink as the capacity grows, and a noisy sensor would inflate that.
        """
        steps, gain = self._steps, self.gains(values)
        derivatives = np.zeros((len(moves), len(MOVING)))
        derivatives[:, NOW["size"]] = by_gain = moves * self._is_worked
        derivatives[:, AT["wear"]] = self._epochs * by_gain[:, None]
        derivatives[:, AT["offset"]] = -self._sensor_epochs * (gain * steps["reading_h"])[:, None]
        derivatives[:, NOW["idle"]] = gain * steps["zero_h"]
        derivatives[:, NOW["asymmetry"]] = gain * steps["charged"]
        derivatives[:, _DRAIN_COLUMN] = gain * self.drained_h
        return derivatives

    def while_laid_up(self) -> tuple[Floats, Floats]:
        """The mean C-rate by each unknown, and as read: where the sensor showed zero, and where a drain."""
        steps, by_values, read_c = self._steps, np.zeros((2, COUNT)), np.zeros(2)
        for index, is_kind in enumerate((steps["reading_h"] < 1e-6, steps["count"] < -1e-9)):
            weights = self.is_laid_up & is_kind
            if (hours := weights @ (steps["reading_h"] + steps["zero_h"])) > _LAID_UP_AFTER_H:
                by_links = self.derivatives(np.zeros(COUNT), np.zeros(len(self.gaps)))
                by_values[index, MOVING] = weights @ by_links / hours
                read_c[index] = weights @ steps["count"] / hours
        return by_values, read_c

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
