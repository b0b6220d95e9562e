"""An estimate's numbers come from one compiled call, and its cells' from bytes that were put aside."""

import copy
import dataclasses

import numpy as np
import pytest

from bms_service import Pack
from bms_service.filters.string import sum_up


def estimates(pack, count):
    return [pack.step(30.0 * n, -4.0, [3.7 - n / 1000, 3.72 - n / 900], [20.0]) for n in range(count)]


def test_every_field_is_set_and_no_number_has_stray_digits():
    pack = Pack("nmc", series=2, capacity_ah=7.3)
    for estimate in [*estimates(pack, 100), pack.stale_estimate(60.0)]:
        assert dataclasses.replace(estimate).scalars() == estimate.scalars()
        numbers = [value for value in estimate.scalars().values() if isinstance(value, float)]
        assert numbers == [round(value, 6) for value in numbers]


def test_the_numbers_are_the_plain_sums():
    pack = Pack("nmc", series=2, capacity_ah=7.3)
    last = estimates(pack, 20)[-1]
    soc, low, high, usable, least, offset_c, _ = sum_up(pack._memory.belief.cells)
    assert [last.soc_pct, last.soc_low_pct, last.soc_high_pct] == [
        round(100 * x, 3) for x in (soc, low, high)
    ]
    assert (last.capacity_ah, last.soh_pct) == (round(7.3 * usable, 4), round(100 * least, 2))
    assert last.capacity_low_ah * last.capacity_high_ah == pytest.approx(last.capacity_ah**2, rel=1e-4)
    assert last.current_offset_a == round(7.3 * offset_c, 4)


def test_an_old_estimate_keeps_its_cells_while_the_pack_goes_on():
    pack = Pack("nmc", series=2, capacity_ah=7.3)
    old = estimates(pack, 5)[-1]
    read_at_once = copy.deepcopy(old.cells)
    power_w, soc_pct = read_at_once.discharge_power_w, read_at_once.soc_pct
    new = pack.step(200.0, -7.0, [3.6, 3.6])
    assert not np.array_equal(new.cells.discharge_power_w, power_w)
    np.testing.assert_array_equal(old.cells.discharge_power_w, power_w)
    np.testing.assert_array_equal(old.cells.soc_pct, soc_pct)
