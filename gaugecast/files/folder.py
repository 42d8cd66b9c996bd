"""Network folders: which file holds which table, and the whole folder as inputs."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gaugecast.errors import InputError
from gaugecast.files.consistency import check_inputs
from gaugecast.files.options import FileOptions, Files
from gaugecast.files.table import Read, read_table
from gaugecast.files.unpack import decoded, file_bytes
from gaugecast.inputs import Inputs
from gaugecast.kind import Kind

_ENDINGS = (".csv", ".csv.gz", ".parquet", ".xlsx", ".tsv", ".txt", ".dat", ".wtr", ".zip")


def folder_files(kind: Kind, folder: Path) -> dict[str, Path]:
    """The file of each table and document that `folder` has, in the kind's order."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InputError(
            f"The folder {folder} cannot be read ({error.strerror}). Check its path."
        ) from error
    names = {table.name + ending: table.name for table in kind.tables for ending in _ENDINGS}
    names |= {document: document for document in kind.documents}
    files: dict[str, Path] = {}
    for path in paths:
        if name := names.get(path.name.lower()):
            if name in files:
                raise InputError(
                    f"{folder} has both {files[name].name} and {path.name}. Keep one of them."
                )
            files[name] = path
    return {name: files[name] for name in names.values() if name in files}


def read_document(name: str, content: bytes) -> Any:
    def refuse(constant: str) -> None:
        raise ValueError(f"{constant} is not a JSON number")

    text = decoded(name, content)[0]
    try:
        return json.loads(text, parse_constant=refuse)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). Correct the file.") from error


def read_listed(
    kind: Kind,
    table_name: str,
    file_name: str,
    content: bytes,
    options: FileOptions,
    listings: Mapping[str, pd.DataFrame],
) -> Read:
    """A file of one of the kind's tables, read with what the tables of stations say about it."""
    table = kind.table(table_name)
    stations = listings.get(table.listed_in or "")
    if stations is None or stations.empty:
        return read_table(table, file_name, content, options)
    if options.daily is None:
        options = options.model_copy(update={"daily": kind.daily_rule(table, stations)})
    return read_table(table, file_name, content, options, list(stations["station_id"]))


def read_folder(kind: Kind, folder: Path | str, options: Files | None = None) -> Inputs:
    """Read and check every table and document that stands in a network folder."""
    frames: dict[str, pd.DataFrame] = {}
    documents = {}
    for name, path in folder_files(kind, Path(folder)).items():
        if name in kind.documents:
            documents[name] = read_document(name, file_bytes(path))
        else:
            chosen = (options or Files()).of(name)
            frames[name] = read_listed(kind, name, path.name, file_bytes(path), chosen, frames).rows
    inputs = Inputs.of(kind.tables, frames, documents)
    check_inputs(kind, inputs)
    return inputs
