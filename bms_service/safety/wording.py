"""The guard's findings in an owner's words: what was seen, and what to do."""

MOST_CELLS_NAMED = 3
"""A fault in more cells than this is one finding, of the whole pack."""


def current_without_sag(current_a: float, capacity_ah: float) -> str:
    return (
        f"The current reads {current_a:.0f} A, far too much for a {capacity_ah:g} Ah battery whose voltage "
        "hardly moves, so it is not counted. Check that it is sent in amperes, and check capacity_ah."
    )


def all_stuck(is_every_cell: bool) -> str:
    which, limits = ("The", ", and no current is offered") if is_every_cell else ("Many cells'", "")
    return (
        f"{which} voltage readings have stopped changing, though current has flowed. Charge is only "
        f"counted{limits}. Restart the board, or the bridge that passes on its readings."
    )


def one_stuck(cell: int, voltage_v: float) -> str:
    return (
        f"Cell {cell} has stayed at exactly {voltage_v:.3f} V, though the current should have moved it. "
        "Nothing is watching that cell: check its sense leads, and restart the board."
    )


def lone_jump(cell: int, jump_v: float) -> str:
    return (
        f"Cell {cell} {'rose' if jump_v > 0 else 'fell'} by {abs(jump_v):.2f} V while the others did not. "
        "Its reading is set aside for now. Measure the cell with a meter, and check its leads and links."
    )


def loose_lead(cell: int, jump_v: float) -> str:
    high, low = (cell, cell + 1) if jump_v > 0 else (cell + 1, cell)
    return (
        f"Cell {high} read {abs(jump_v):.2f} V too high, and cell {low} as much too low. "
        "Check the sense lead between them for a loose or corroded contact."
    )


def string_jump(before_v: float, now_v: float, is_behind_switch: bool) -> str:
    advice = "Check the voltage's wiring, and that all the current passes through the sensor."
    if is_behind_switch:
        seen = "the charger" if now_v > before_v else "the loads' side"
        advice = f"The board may have opened its switch, so that the meter sees {seen}. See why it has."
    return (
        f"The voltage went from {before_v:.2f} to {now_v:.2f} V with no current to explain it, "
        f"so charge is only counted for now. {advice}"
    )
