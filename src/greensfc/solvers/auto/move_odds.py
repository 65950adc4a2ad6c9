"""Which move a trial draws. A sort that has lately been accepted less than usual is drawn less."""

import numpy as np

from ...routing.compiled import Array
from . import tuning


def move_odds(moves: Array, overload: float, has_slots_to_change: bool, has_plan: bool) -> list[float]:
    """For swapping, closing and opening a server, for changing slots, and for a flow's wish."""
    usual = [
        tuning.SWAP_ODDS,
        tuning.CLOSE_ODDS,
        tuning.OPEN_ODDS + min(tuning.MOST_EXTRA_OPEN_ODDS, tuning.OPEN_ODDS_PER_OVERLOAD * overload),
        tuning.SLOT_ODDS if has_slots_to_change else 0.0,
        tuning.WISH_ODDS if has_plan else tuning.FIRST_WISH_ODDS,
    ]
    # One acceptance is added to each side, so that a few trials prove little.
    luck = (moves["accepted"] + 1) / (moves["tried"] * tuning.USUAL_ACCEPTANCE + 1)
    return list(usual * np.clip(luck, tuning.LEAST_LUCK, tuning.MOST_LUCK))


def forget_a_little(moves: Array) -> None:
    moves["accepted"] *= tuning.LUCK_DECAY
    moves["tried"] *= tuning.LUCK_DECAY
