"""The part of each check that every sample needs, in one compiled call. Most samples need no more."""

import math

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import Records, exact_kernel
from bms_service.safety import peer_check, string_check, stuck_check


@exact_kernel
def count_charge(peers: Records, strings: Records, step_s: float, rate_c: float) -> None:
    peer_check.count(peers, step_s, rate_c)
    string_check.count(strings, step_s, rate_c)


@exact_kernel
def first_look(
    voltages_v: Floats,
    stuck_rows: Floats,
    due: Floats,
    expected_v: Floats,
    peers: Records,
    strings: Records,
    step_s: float,
    rate_c: float,
    stirring_c: float,
    mean_v: float,
    v_per_c: float,
    are_peers_calm: bool,
    is_string_calm: bool,
) -> tuple[bool, float, bool, float, float]:
    """Whether all is believed, a reading's least change, whether one is old, and the peers' spread and level.

    The level is NaN if the cells must be judged one by one. `stirring_c` is what should move the voltage.
    """
    count_charge(peers, strings, step_s, rate_c)
    has_old, least_v = stuck_check.watch(voltages_v, stuck_rows, due, step_s, stirring_c, mean_v)
    if has_old:
        return False, least_v, True, math.nan, math.nan
    margin_v = peers[0].margin_v if are_peers_calm else -1.0
    spread_v, move_v, level_v = peer_check.follow_if_together(voltages_v, expected_v, margin_v)
    if not spread_v < margin_v:
        return False, least_v, False, spread_v, math.nan
    peer_check.note_move(peers, spread_v, move_v, step_s)
    is_believed = is_string_calm and string_check.trust_if_plain(strings, level_v, v_per_c)
    return is_believed, least_v, False, spread_v, level_v
