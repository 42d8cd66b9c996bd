"""Which of a file's columns is which of a table's."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from gaugecast.core.inputs import Column, Table
from gaugecast.core.units import conversion, units_like
from gaugecast.ingest.files.quantities import SYMBOLS, parameter_in, unit_in

_WHEN = "date datetime timestamp time day datum mess_datum date_time_utc datetime_utc"
#: Other names of a column, best first. "name:unit" says in which unit that name comes.
_SYNONYMS = {
    "station_id": "site_id station site gauge_id gauge gage stations_id station_no station_number "
    "station_code station_ref site_no site_code monitoring_location_id catchment_id id",
    "name": "station_name site_name gauge_name stationsname label",
    "latitude": "lat geogr_breite",
    "longitude": "lon long lng geogr_laenge",
    "elevation_m": "elevation altitude",
    "date": _WHEN,
    "datetime": f"{_WHEN} forecast.date",
    "depth_m": "depth z",
    "area_m2": "area",
    "rain_mm": "rain rainfall precipitation precip prcp rsk rs value observation",
    "air_temperature_c": "air_temperature air_temp temperature_2m tair tmean tmk temperature temp "
    "value observation",
    "downstream_id": "downstream downstream_station_id next_down",
    "river_km": "chainage_km",
    "temperature": "prediction",
    "member": "ensemble ensembles ensemble_member parameter",
    "reference_date": "reference_datetime issue_date",
    "reference_datetime": "reference_date issue_time",
    "valid_date": "datetime date",
    "start": "timestamp_start start_date from",
    "end": "timestamp_end end_date to until",
    "note": "notes reason comment",
    "AirTemp": "air_temperature airtc_avg airtc temperature tmp2m:K tmk",
    "ShortWave": "shortwave_radiation sr01up_avg dswrfsfc sw solar_radiation global_radiation",
    "LongWave": "longwave_radiation ir01upco_avg dlwrfsfc lw",
    "RelHum": "relative_humidity humidity rh rh2m upm",
    "WindSpeed": "wind ws_ms_avg",
    "Cloud": "cloud_cover clouds cloudiness cloud_fraction:fraction total_cloud_cover cloud_amount "
    "cloud_area_fraction tcc tcdc",
    "Sunshine": "sunshine_duration sunshine_hours sun_hours",
    "drawdown_m": "drawdown below_full",
    "Rain": "precipitation rainfall rain_mm_tot:mm pratesfc:kg/m2/s",
    "FLOW": "discharge flow_cms_mean",
    "TEMP": "temperature temp_c_mean wtr_weir",
    "water_year": "year",
    "flow_m3s": "flow peak_flow discharge amax value",
    "variable": "parameter determinand analyte",
    "value": "result concentration",
    "unit": "units",
    "precipitation": "precip rain",
    "evaporation": "evapotranspiration evap",
    "runoff_m_per_year": "runoff value",
}
_LONGEST = 200
#: As East Asian keyboards type them.
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
#: Added to the rank of a header that says more than a name and a unit, so that a plainer one wins.
_LOOSE = 100
#: A day's extreme, by word or by the USGS's code, is read only where a setting names it.
_EXTREME = re.compile(r"(?i)(?<![a-z])(min|max)|\d{5}_(?!000(03|06|11))\d{5}")
_DEPTH = re.compile(
    r"(?:wtr|wtemp|temperature|temp|depth|t|d|z)?[ _]*(\d+(?:[.,]\d+)?|surface) ?(m|cm|ft)?"
)


class Match(NamedTuple):
    """The file's column number `place`, and the `unit` that its header gives, if any."""

    place: int
    unit: str = ""


def plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def split_unit(header: str) -> tuple[str, str]:
    """("Level", "cm") from "Level (cm)", "Level [cm]" or "Level, cm"."""
    header = header.translate(_WIDE_BRACKETS)
    found = re.fullmatch(r"([^(\[]*)[(\[]([^()\[\]]*)[)\]]\s*", header)
    found = found or re.fullmatch(r"([^,]*), +(\S+)\s*", header)
    return (found[1].strip(), found[2].strip()) if found else (header.strip(), "")


@cache
def _spellings(column: Column) -> dict[str, tuple[int, str]]:
    """Each plain spelling's rank and implied unit."""
    found: dict[str, tuple[int, str]] = {}
    for rank, spelling in enumerate(
        [column.name, *(column.aliases or _SYNONYMS.get(column.name, "").split())]
    ):
        name, _, unit = spelling.partition(":")
        found.setdefault(plain(name), (rank, unit))
    return found


@lru_cache(maxsize=4096)
def _fit(column: Column, header: str) -> tuple[int, str] | None:
    """The rank of a header that names the column, and the unit that it states."""
    stem, unit = split_unit(header)
    spellings = _spellings(column)
    if known := spellings.get(plain(stem)):
        return known[0], unit or known[1]
    for gap in re.finditer(r"[\s_]+", stem):
        suffix = stem[gap.end() :].removeprefix("in ")
        if (known := spellings.get(plain(stem[: gap.start()]))) and conversion(suffix, column.unit):
            return known[0], unit or suffix
    stated = unit_in(header, column.unit) if column.unit else None
    if stated is None or _EXTREME.search(header):
        return None
    # Words after the unit make the column another one, as in level_m_flag, unless they are in brackets.
    if stated.after and not re.search(rf"[(\[]\W*{re.escape(stated.after[0])}", header):
        return None
    # A code names the quantity, and a header in two languages names it before the stroke.
    parameter = parameter_in(header)
    name = parameter.quantity if parameter else " ".join(stated.before).split("/")[0]
    if known := spellings.get(plain(name)) or spellings.get(SYMBOLS.get(plain(name), "")):
        return _LOOSE + known[0] + (parameter.rank if parameter else 0), stated.unit
    return None


def _unit_of(column: Column, header: str) -> str:
    """What a header that is known to mean the column says of its unit. One that is of another
    quantity, or that stands in brackets and is unknown, is returned so as to be refused."""
    bracketed = split_unit(header)[1]
    if not column.unit or conversion(bracketed, column.unit) or units_like(bracketed):
        return bracketed
    if stated := unit_in(header, column.unit):
        return stated.unit
    others = (unit_in(header, ours) for ours in ("m3/s", "m/day", "m", "degC"))
    last = (each.unit for each in others if each and not each.after)
    foreign = (unit for unit in last if len(unit) > 1 and unit.casefold() != "in")
    return bracketed or next(foreign, "")


def unit_if_named(column: Column, header: str) -> str | None:
    """The unit that a header states, if it names the column at all."""
    fit = _fit(column, header) if len(header) <= _LONGEST else None
    return fit[1] if fit else None


def names_of(column: Column) -> set[str]:
    """All its spellings, as `plain` writes them."""
    return set(_spellings(column))


def match_columns(
    table: Table, headers: Sequence[str], named: dict[str, str], written: Sequence[str] = ()
) -> dict[str, list[Match]]:
    """The best fitting of `headers` for each column that has any; several if they fit equally.

    `named` gives the header of a column outright, as it is `written` in the file.
    """
    found: dict[str, list[Match]] = {}
    taken: set[int] = set()
    for column in sorted(table.columns, key=lambda column: column.name not in named):
        fits = {}
        for place, header in enumerate(headers):
            if place in taken or len(header) > _LONGEST:
                continue
            if column.name not in named:
                fit = _fit(column, header)
            else:
                same = plain((written or headers)[place]) == plain(named[column.name])
                unit = same and (unit_if_named(column, header) or _unit_of(column, header))
                fit = (0, unit or "") if same else None
            if fit:
                fits[place] = fit
        if fits:
            best = min(rank for rank, _ in fits.values())
            found[column.name] = [
                Match(p, unit) for p, (rank, unit) in fits.items() if rank == best
            ]
            taken.update(match.place for match in found[column.name])
    return found


def depth_in(header: str) -> float | None:
    """The depth in metres that a header such as wtr_2.5, "10 ft" or wtr_surface names."""
    if not (found := _DEPTH.fullmatch(split_unit(header)[0].casefold())):
        return None
    depth = 0.0 if found[1] == "surface" else float(found[1].replace(",", "."))
    return round(depth * {"cm": 0.01, "ft": 0.3048}.get(found[2], 1), 6)
