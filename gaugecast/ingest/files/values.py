"""A file's numbers, in the units of our tables."""

import numpy as np
import pandas as pd

from gaugecast.core.inputs import Column
from gaugecast.core.units import conversion, is_depth_of_rain, needed_conversion, units_like
from gaugecast.ingest.files.cells import counted, texts, unit_column
from gaugecast.ingest.files.daily import spacing
from gaugecast.ingest.files.numbers import after_number, decimal_mark, is_missing, parse_numbers
from gaugecast.ingest.files.opened import OpenFile
from gaugecast.ingest.files.sky import CLOUD, cloud_unit


class Values:
    def __init__(self, file: OpenFile) -> None:
        self._file = file
        #: The unit from which each column that has been read was converted, if it had just one.
        self.read_in: dict[str, str] = {}
        #: By column, the rows whose unit is a depth and no rate.
        self._depths: dict[str, np.ndarray] = {}
        self._further = file.cells.columns.difference([*file.table.names, "line"], sort=False)
        self._decimal = file.options.decimal or decimal_mark(self._numbers_as_text())
        if self._decimal == ",":
            file.notes.append("decimal commas")

    def _numbers_as_text(self) -> list[pd.Series]:
        """Of our own columns; and of the further ones too, if ours have whole numbers alone."""
        file = self._file
        own = (column.name for column in file.table.columns if column.type == "number")
        cells = [file.texts[name][1] for name in own if name in file.texts]
        if file.table.extras and not any(text.str.contains("[.,]").any() for text in cells):
            further = (file.texts[name][1] for name in self._further if name in file.texts)
            cells += [text[after_number(text) == ""] for text in further]
        return cells

    def read(self, column: Column) -> tuple[pd.Series, np.ndarray]:
        name, options = column.name, self._file.options
        if self._file.cells[name].dtype.kind == "f":
            values = self._file.cells[name].astype(float)
            blank = (~np.isfinite(values) | is_missing(values, options.missing)).to_numpy()
        else:
            codes, text = self._file.texts.get(name) or texts(self._file.cells[name])
            where = f"{self._file.name}: {name}"
            distinct = parse_numbers(text, self._decimal, stated=bool(options.decimal), where=where)
            absent = text.str.casefold().isin(self._file.missing) | is_missing(
                distinct, options.missing
            )
            values, blank = pd.Series(distinct.to_numpy()[codes]), absent.to_numpy()[codes]
        values = values.mask(blank)
        self._note_missing(column, blank)
        if not column.unit:
            return values, blank
        codes, units = self._units(column, values.notna().to_numpy())
        if name == CLOUD and units == [""]:
            units = [cloud_unit(self._file.name, self._file.table, values)]
        rules = [
            needed_conversion(u or column.unit, column.unit, self._file.name, name) for u in units
        ]
        if any(rule != (1, 0) for rule in rules):
            self._file.notes.append(f"{name} is converted from {', '.join(filter(None, units))}")
            self.read_in[name] = units[0] if len(units) == 1 else ""
            factor, shift = np.array(rules)[codes].T
            values = (values * factor + shift).round(10)
        self._depths[name] = np.array([is_depth_of_rain(unit) for unit in units], bool)[codes]
        return values, blank

    def _note_missing(self, column: Column, blank: np.ndarray) -> None:
        file = self._file
        absent = blank & ~file.ignored
        expected = column.required or column.limits
        if column.unit and column.name in file.table.values and expected and absent.any():
            marks = counted(file.cells[column.name][absent].astype("str").fillna("").str.strip())
            file.notes.append(f"{absent.sum()} values of {column.name} are missing: {marks}")

    def _units(self, column: Column, given: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Each row's code, and the distinct units. A setting overrules the file. `given` are the rows
        that have a value, without which a unit says nothing."""
        file, name = self._file, column.name
        codes, units = np.zeros(len(given), int), [file.laid.units.get(name, "")]
        if unit_column(name) in file.texts and given.any():
            codes, own = file.texts[unit_column(name)]
            used, codes = np.unique(np.where(given, codes, codes[given][0]), return_inverse=True)
            stated = [unit for unit in own[used] if unit]
            # Some files give the unit on their first row alone.
            blank = units[0] or (stated[0] if len(stated) == 1 else "")
            units = [unit or blank for unit in own[used]]
        if not (chosen := file.options.units.get(name)):
            return codes, units
        rule = conversion(chosen, column.unit)
        others = (unit for unit in units if conversion(unit, column.unit) not in (None, rule))
        if rule and (other := next(others, None)):
            file.warnings.append(
                f"It gives {name} in {other}, but is read in {chosen}. If the file is right, remove "
                f"files.units.{name}."
            )
        return np.zeros(len(given), int), [chosen]

    def descriptors(self) -> pd.DataFrame:
        """The further columns that hold numbers and nothing else."""
        found = {}
        for name in self._further:
            values, blank = self.read(Column(name))
            read = values.notna().to_numpy()
            if read.sum() > (~read & ~blank).sum():
                self._file.reject(~read & ~blank, name, "is not a number")
                found[name] = values
            elif name in self._file.texts:
                self._warn_of_lost_numbers(name, ~read & ~blank)
        return pd.DataFrame(found, self._file.cells.index)

    def _warn_of_lost_numbers(self, name: str, unread: np.ndarray) -> None:
        """A further column of words is passed over in silence, but not one that was meant as numbers."""
        codes, text = self._file.texts[name]
        rest = after_number(text)
        units = [each for each in rest.dropna().unique() if not each or units_like(each)]
        meant = rest.isin(units).to_numpy()[codes] & unread
        if 2 * meant.sum() > unread.sum():
            self._file.warnings.append(
                f"The column {name} is left out, as {text[codes[meant][0]]!r} is not read as a "
                "number. Put any unit in the header alone, or set files.decimal."
            )

    def as_rates(self, rows: pd.DataFrame) -> pd.DataFrame:
        for column in self._file.table.columns:
            if column.unit != "m/day" or column.name not in self._depths:
                continue
            if (depths := self._depths[column.name][rows.index]).any():
                step = spacing(rows["datetime"], self._file.sensor(rows, "datetime"))
                rows[column.name] *= (86_400 / step).where(depths, 1)
        return rows
