"""The compiled water balance of `catchment`, for LANES catchments side by side.

All numbers of a step lie in one array, a row of LANES for each. With offsets that are known when it
compiles, the compiler can use vector instructions.
"""

import numpy as np

from gaugecast.core.arrays import Single
from gaugecast.gp.compiling import cached_kernel

LANES = 32
BANDS = 4
PARAMETERS = 14
#: The rows of a state: the snow of each band, and then these.
SOIL, FAST, SLOW, DELAYED, CHANNEL, WATER, FLOW = range(BANDS, BANDS + 7)
STATES = FLOW + 1
_RAIN, _AIR, _SUMMER = range(STATES, STATES + 3)
_FIRST_PARAMETER = _SUMMER + 1
_ROWS = _FIRST_PARAMETER + PARAMETERS

#: A day's mean air hides its warm and cold hours, so snow turns to rain over this many °C.
_SLEET_RANGE = np.float32(4)
#: Evaporation rises linearly from this air temperature (Oudin and others 2005), and is its parameter
#: at this many degrees above.
_NO_EVAPORATION_C, _EVAPORATION_RANGE = np.float32(-5), np.float32(20)
#: HBV's LP: the soil's fullness from which evaporation is unhindered.
_MOIST = np.float32(0.7)
#: The fast store's further drainage is half of its greatest at so many mm.
_FLOOD_MM = np.float32(30)
#: Keeps every store clear of subnormal numbers, which are slow.
_TRACE = np.float32(1e-6)
_0, _HALF, _1 = np.float32(0), np.float32(0.5), np.float32(1)
_SHARE = np.float32(1 / BANDS)
_OPTIONS = {"fastmath": True, "error_model": "numpy", "nogil": True}


@cached_kernel(**_OPTIONS)
def _step(work: Single) -> None:
    for lane in range(LANES):
        at = _FIRST_PARAMETER * LANES + lane
        freezing, band_step, melt_rate = work[at], work[at + LANES], work[at + 2 * LANES]
        seasonality, evaporation = work[at + 3 * LANES], work[at + 4 * LANES]
        capacity, retention = work[at + 5 * LANES], work[at + 6 * LANES]
        sealed, percolation = work[at + 7 * LANES], work[at + 8 * LANES]
        fast_rate, flood_rate = work[at + 9 * LANES], work[at + 10 * LANES]
        slow_rate, delay = work[at + 11 * LANES], work[at + 12 * LANES]
        channel_rate = work[at + 13 * LANES]
        rain, air = work[_RAIN * LANES + lane], work[_AIR * LANES + lane]
        sun = _1 + seasonality * work[_SUMMER * LANES + lane]

        water = _0
        for band in range(BANDS):
            warmth = air - freezing + band_step * np.float32(band - (BANDS - 1) / 2)
            snowfall = rain * min(max(_HALF - warmth / _SLEET_RANGE, _0), _1)
            snow = work[band * LANES + lane] + snowfall
            melt = min(snow, melt_rate * sun * max(warmth, _0))
            work[band * LANES + lane] = snow - melt
            water += _SHARE * (rain - snowfall + melt)

        soil = work[SOIL * LANES + lane]
        full = soil / capacity
        shed = full * full / (full * full + retention * (_1 - full) + _TRACE)
        soaked = min(water * (_1 - sealed) * (_1 - shed), capacity - soil)
        demand = evaporation * sun * max(air - _NO_EVAPORATION_C, _0) / _EVAPORATION_RANGE
        work[SOIL * LANES + lane] = max(soil + soaked - demand * min(full / _MOIST, _1), _TRACE)

        fast = work[FAST * LANES + lane] + water * (_1 - sealed) - soaked
        down = min(fast, percolation)
        fast -= down
        quick = fast * (fast_rate + flood_rate * fast / (fast + _FLOOD_MM))
        slow = work[SLOW * LANES + lane] + down + _TRACE
        runoff = water * sealed + quick + slow * slow_rate
        channel = work[CHANNEL * LANES + lane] + work[DELAYED * LANES + lane]
        channel += (_1 - delay) * runoff
        work[FAST * LANES + lane] = fast - quick
        work[SLOW * LANES + lane] = slow * (_1 - slow_rate)
        work[DELAYED * LANES + lane] = delay * runoff
        work[CHANNEL * LANES + lane] = channel * (_1 - channel_rate)
        work[WATER * LANES + lane] = water
        work[FLOW * LANES + lane] = np.sqrt(max(channel * channel_rate, _0))


@cached_kernel(**_OPTIONS)
def try_parameters(parameters: Single, start: Single, weather: Single) -> Single:
    """√flow (T, LANES) of one catchment, with `parameters` (PARAMETERS, LANES) and the states
    `start` (STATES, LANES), under the rain, air and summer of `weather` (3, T)."""
    work = np.zeros(_ROWS * LANES, np.float32)
    # Loops, since numba takes seconds to compile an assignment to a slice.
    for lane in range(LANES):
        for row in range(STATES):
            work[row * LANES + lane] = start[row, lane]
        for row in range(PARAMETERS):
            work[(_FIRST_PARAMETER + row) * LANES + lane] = parameters[row, lane]
    flows = np.empty((weather.shape[1], LANES), np.float32)
    for day in range(weather.shape[1]):
        for row in range(3):
            value = weather[row, day]
            for lane in range(LANES):
                work[(_RAIN + row) * LANES + lane] = value
        _step(work)
        for lane in range(LANES):
            flows[day, lane] = work[FLOW * LANES + lane]
    return flows


@cached_kernel(**_OPTIONS)
def advance(parameters: Single, start: Single, weather: Single, first_kept: int) -> Single:
    """The rows from `first_kept` of the states (·, T, m) after each day of `weather` (3, T, m), for
    m catchments with `parameters` (PARAMETERS, m) and the states `start` (STATES, m)."""
    _, days, count = weather.shape
    work = np.ones(_ROWS * LANES, np.float32)
    states = np.empty((STATES - first_kept, days, count), np.float32)
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        for lane in range(lanes):
            for row in range(STATES):
                work[row * LANES + lane] = start[row, first + lane]
            for row in range(PARAMETERS):
                work[(_FIRST_PARAMETER + row) * LANES + lane] = parameters[row, first + lane]
        for day in range(days):
            for row in range(3):
                for lane in range(lanes):
                    work[(_RAIN + row) * LANES + lane] = weather[row, day, first + lane]
            _step(work)
            for row in range(first_kept, STATES):
                for lane in range(lanes):
                    states[row - first_kept, day, first + lane] = work[row * LANES + lane]
    return states
