"""Sudden changes in one sensor's readings: spikes, shifts of its datum, or water.

Water that rises for a cause, or recedes by degrees, is left alone; a sensor's fault comes and goes at
once. The sizes that depend on the variable are its `Jumps`. The constants here are all by judgement,
and none comes from a published standard.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.variables import Jumps

# What is looked into.
#: The sensor's usual change is this quantile of its changes, which a few floods do not move.
_USUAL_QUANTILE = 0.9
#: A jump is over so many usual changes, but need never be over this share of an impossible one.
_USUAL_CHANGES_A_JUMP = 6
_SHARE_OF_IMPOSSIBLE = 0.8
#: Over a gap a change may grow as a random walk's does, for up to so many days.
_LONGEST_GAP_DAYS = 4
#: Over a longer gap the season may have changed, so that no change across it is sudden.
_SEASONAL_GAP_DAYS = 14
#: A fall is a recession unless it ends below all recent readings, by this share of `Jumps.least`.
_NEW_LOW_SHARE = 0.5

# A spike.
#: A jump is over when the readings are back within this share of it.
_RETURN_SHARE = 0.5
#: In readings: how long a return is waited for, and the longest spike of a size that water could have.
_LONGEST_SPIKE = 60
_LONGEST_POSSIBLE_SPIKE = 10
#: An abrupt end undoes this share of the jump at once, and leaves under this share and a usual change.
_ABRUPT_SHARE = 0.5
_LEFT_OVER_SHARE = 0.1
#: An undershoot passes the jump's start by so many usual changes and this share of `Jumps.least`.
_UNDERSHOOT_CHANGES = 3
_UNDERSHOOT_SHARE = 0.1

# A datum shift.
#: Fewer readings than these show no shape.
_FEWEST_FOR_A_SHAPE = 3
#: A plateau stays within this share of the jump, which a flood's recession soon leaves.
_PLATEAU_SHARE = 0.25
#: The readings that it must last, by the jump's cause. One that other sensors bear out is water.
_PLATEAU_READINGS = {"none": 5, "unknown": 14, "rain": 14}


class Judged(NamedTuple):
    """Which readings (n,) are part of a `spike` or the first after a `datum_shift`, and their
    `values` on the latest datum."""

    spike: NDArray[np.bool_]
    datum_shift: NDArray[np.bool_]
    values: Array


class _Jump(NamedTuple):
    """A jump to the reading `at`, upward if `sign` is 1.

    `away` is how far that reading and the next lie from the one before, in the jump's direction. The
    first `length` of them come before it has `returned`, if it has. `spread` is 1 where a daily mean
    has spread it over two days, and else 0. It goes `beyond` the range of recent readings by so much.
    It may come `after_gap`, or return `across_gap`.
    """

    at: int
    sign: float
    away: Array
    length: int
    returned: bool
    spread: int
    beyond: float
    after_gap: bool
    across_gap: bool

    @property
    def size(self) -> float:
        return float(self.away[self.spread])

    @property
    def change(self) -> float:
        return self.sign * self.size


#: Given a reading's place and its change, the answer of `core.kind.Cause`.
_CauseAt = Callable[[int, float], str]


def judge_jumps(
    raw: Array, days: NDArray[np.int64], accepted: NDArray[np.bool_], limits: Jumps, cause: _CauseAt
) -> Judged:
    """Of readings (n,) on `days`, of which the `accepted` are never flagged."""
    y, spike, shift = raw.copy(), np.zeros(len(raw), bool), np.zeros(len(raw), bool)
    steps = np.abs(np.diff(y))
    usual = np.partition(steps, rank := int(_USUAL_QUANTILE * (len(steps) - 1)))[rank]
    least = np.clip(
        _USUAL_CHANGES_A_JUMP * usual, limits.least, _SHARE_OF_IMPOSSIBLE * limits.impossible
    )
    apart = np.diff(days, prepend=days[0])
    steep = np.flatnonzero(steps > least) + 1
    large = steps[steep - 1] > least * np.sqrt(np.minimum(apart[steep], _LONGEST_GAP_DAYS))
    # A level's step across a gap may be a new datum, and is judged like any other.
    gaps = (apart > _SEASONAL_GAP_DAYS) & (not limits.datum)
    settled = 0
    for at in steep[large | (steps[steep - 1] > limits.impossible)].tolist():
        if at <= settled or accepted[at]:
            continue
        jump = _measured(y, spike, gaps, at, least, limits.memory)
        if jump.sign < 0 and jump.beyond < _NEW_LOW_SHARE * limits.least:
            continue
        if length := _spike_length(jump, usual, limits, cause):
            settled = at + length
            spike[at:settled] = ~accepted[at:settled]
        elif _is_datum_shift(jump, limits, cause):
            y[:at] += jump.change
            y[at] = y[at + jump.spread]
            shift[at], settled = True, at + jump.spread
        elif _is_too_new_to_trust(jump, limits, cause):
            spike[at:] = ~accepted[at:]
            break
    return Judged(spike, shift, y)


def _measured(
    y: Array, spike: NDArray[np.bool_], gaps: NDArray[np.bool_], at: int, least: float, memory: int
) -> _Jump:
    """`gaps` (n,) marks the readings that follow one."""
    recent = slice(max(at - memory, 0), at)
    before = y[recent][~spike[recent]]
    sign = np.sign(y[at] - y[at - 1])
    away = sign * (y[at : at + _LONGEST_SPIKE + 2] - y[at - 1])
    back = away[1:] < _RETURN_SHARE * away[0]
    length = int(back.argmax()) + 1 if back.any() else len(away)
    return _Jump(
        at,
        sign,
        away,
        length=length,
        returned=bool(back.any()),
        spread=int(len(away) > 1 and away[1] - away[0] > least),
        beyond=y[at] - before.max() if sign > 0 else before.min() - y[at],
        after_gap=bool(gaps[at]),
        across_gap=bool(back.any() and gaps[at + length]),
    )


def _is_impossible(jump: _Jump, limits: Jumps) -> bool:
    """Water cannot change so much, nor a level drop at once to a new low. After a gap, only the way
    in which the jump ends can show that."""
    if jump.after_gap:
        ends = jump.returned and not jump.across_gap
        return ends and jump.away[jump.length - 1] - jump.away[jump.length] > limits.impossible
    return jump.size > limits.impossible or (jump.sign < 0 and limits.datum)


def _spike_length(jump: _Jump, usual: float, limits: Jumps, cause: _CauseAt) -> int:
    """The readings to set aside, with an undershoot at the end; 0 if it is no spike."""
    if not jump.returned:
        return 0
    if _is_impossible(jump, limits):
        return jump.length
    last, after = jump.away[jump.length - 1], jump.away[jump.length]
    abrupt = (
        last - after > _ABRUPT_SHARE * jump.away[0] and after < _LEFT_OVER_SHARE * jump.size + usual
    )
    if not abrupt or jump.across_gap or jump.length > _LONGEST_POSSIBLE_SPIKE:
        return 0
    # Rain explains a rise, but not a fall to well below where the rise began.
    undershoot = after < -_UNDERSHOOT_CHANGES * usual - _UNDERSHOOT_SHARE * limits.least
    faults = ("none", "unknown", "rain") if undershoot else ("none", "unknown")
    return jump.length + int(undershoot) if cause(jump.at, jump.change) in faults else 0


def _is_datum_shift(jump: _Jump, limits: Jumps, cause: _CauseAt) -> bool:
    """A lasting step that water cannot make, or a long plateau outside the recent range."""
    if not limits.datum or jump.length < _FEWEST_FOR_A_SHAPE:
        return False
    if _is_impossible(jump, limits):
        return True
    level = np.abs(jump.away[jump.spread : jump.length] - jump.size) < _PLATEAU_SHARE * jump.size
    plateau = len(level) if level.all() else int(level.argmin())
    if plateau < _FEWEST_FOR_A_SHAPE or jump.beyond <= 0:
        return False
    return plateau >= _PLATEAU_READINGS.get(cause(jump.at, jump.change), np.inf)


def _is_too_new_to_trust(jump: _Jump, limits: Jumps, cause: _CauseAt) -> bool:
    """An unexplained extreme that ends the record. It has no shape yet, and is judged again tomorrow."""
    newest = not jump.returned and jump.length < _FEWEST_FOR_A_SHAPE and jump.beyond > 0
    return newest and (_is_impossible(jump, limits) or cause(jump.at, jump.change) == "none")
