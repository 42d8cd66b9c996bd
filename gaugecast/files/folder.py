"""Network folders: which file holds which table, and the whole folder as inputs."""

import json
from pathlib import Path
from typing import Any

from gaugecast.errors import InputError
from gaugecast.files.consistency import check_inputs
from gaugecast.files.table import read_table
from gaugecast.inputs import Inputs
from gaugecast.kind import Kind

_ENDINGS = (".csv", ".csv.gz", ".parquet", ".xlsx")


def folder_files(kind: Kind, folder: Path) -> dict[str, Path]:
    """The file of each table and document that `folder` has, by the table's or document's name."""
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
    return files


def file_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check its path and permissions."
        ) from error


def read_document(name: str, content: bytes) -> Any:
    def refuse(constant: str) -> None:
        raise ValueError(f"{constant} is not a JSON number")

    try:
        return json.loads(content, parse_constant=refuse)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). Correct the file.") from error


def read_folder(kind: Kind, folder: Path | str) -> Inputs:
    """Read and check every table and document of a network folder."""
    files = folder_files(kind, Path(folder))
    frames = {
        table.name: read_table(table, path.name, file_bytes(path))
        for table in kind.tables
        if (path := files.get(table.name))
    }
    documents = {
        name: read_document(name, file_bytes(files[name]))
        for name in kind.documents
        if name in files
    }
    inputs = Inputs.of(kind.tables, frames, documents)
    check_inputs(kind, inputs)
    return inputs
