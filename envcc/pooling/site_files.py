"""The first stage's table as a JSON file without any day's data. docs/site-files.md gives the format."""

import datetime
import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype

from envcc import __version__
from envcc._arguments import several
from envcc.errors import DataError, first_few
from envcc.io.output import PathLike, write_output
from envcc.pooling.curve_records import curve_record, read_curve
from envcc.pooling.poolable import CONTRAST
from envcc.pooling.second_stage import read_curves
from envcc.pooling.site_curve import SiteCurve
from envcc.series.table import Table

FORMAT, VERSION = "envcc-sites", 1
WITHHELD = "It could not be fitted. The reason was not saved, as it may quote the data."
_ATTRS = (*CONTRAST, "cov_type")


def save_sites(table: pd.DataFrame, path: PathLike) -> None:
    """Write the result of `by_site` as JSON, to be pooled elsewhere with `load_sites`.

    The file has the table's columns, with any that you added, and each curve's coefficients, knots and percentiles of
    the exposure. It has no day's date or count. A `reason` that may quote one is left out.

    Examples:
        >>> import envcc, tempfile
        >>> city = envcc.datasets.synthetic()
        >>> table = envcc.by_site("death ~ ns(temp, 3)", city.assign(town="Avon"), site="town", knots="site")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     envcc.save_sites(table, f"{folder}/avon.json")
        ...     envcc.load_sites(f"{folder}/avon.json")["curve"].tolist()
        [<curve of 3 coefficients>]
    """
    if not isinstance(table, pd.DataFrame) and isinstance(path, pd.DataFrame):
        raise DataError("The table comes first: save_sites(table, path).")
    table = (rows := Table.plain(table)).frame
    sites = rows.column("site", "save_sites takes the table from by_site.").tolist()
    if not ({"coef", "se"} <= set(table.columns) or "curve" in table.columns) or table.empty:
        raise DataError("save_sites takes the table from by_site, and this one has no estimates.")
    if table.columns.has_duplicates or not all(isinstance(name, str) for name in table.columns):
        raise DataError("To be saved, each column needs a name of its own, as text. Rename them.")
    if "curve" in table.columns:
        read_curves(table)
    records = []
    for site, row in zip(sites, table.astype(object).to_dict("records"), strict=True):
        if isinstance(reason := row.get("reason"), str) and re.search(r"[\d'\"]", reason):
            row["reason"] = WITHHELD
        try:
            records.append(_json({name: _written(cell, str(name)) for name, cell in row.items()}))
        except (TypeError, ValueError) as error:
            raise DataError(f"Cannot save {site}. {error}") from None
    head = {
        "format": FORMAT,
        "version": VERSION,
        "envcc": __version__,
        "attrs": {name: _written(table.attrs[name], name) for name in _ATTRS if name in table.attrs},
        "numbers": [name for name, column in table.items() if is_float_dtype(column)],
    }
    write_output(path, _json(head)[:-1] + ', "sites": [\n' + ",\n".join(records) + "\n]}\n")


def load_sites(paths: PathLike | Sequence[PathLike]) -> pd.DataFrame:
    """Read one or more files from `save_sites` as one table, for `pool` or `pool_curves`. No code in a file is run.

    The last column, `file`, has each row's path, unless the table was saved with one.
    See `save_sites` for an example.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> years = city.assign(year=city["date"].dt.year)
        >>> envcc.save_sites(envcc.by_site("death ~ pm10", years, site="year", per=10), "first-stage.json")
        >>> envcc.load_sites("first-stage.json")[["site", "coef", "se"]].round(4)
           site    coef      se
        0  2015  0.0047  0.0048
        1  2016  0.0077  0.0048
        2  2017  0.0099  0.0051
        3  2018  0.0135  0.0050
    """
    if not (tables := [_load(path) for path in several(paths)]):
        raise DataError("load_sites got no file. Check the folder and the pattern of names.")
    rows = [row for table in tables for row in table.to_dict("records")]
    table = pd.DataFrame(rows, columns=[*dict.fromkeys(name for row in rows for name in row if name != "file"), "file"])
    figures = table.filter(["site", "coef", "se", "n_events", "n_days"])
    if (again := figures.duplicated(keep=False) & table.get("reason", pd.Series(np.nan, table.index)).isna()).any():
        site = table["site"][again].iloc[0]
        files = first_few(name for label, name in zip(table["site"], table["file"], strict=True) if label == site)
        raise DataError(f"The site {site} would count twice: it is in {files}. Load only one of them.")
    table.attrs = {
        name: value for name, value in tables[0].attrs.items() if all(each.attrs.get(name) == value for each in tables)
    }
    return table


def _load(path: PathLike) -> pd.DataFrame:
    try:
        content = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read {str(path)!r}: {error.strerror or error}.") from None
    except TypeError:
        raise DataError(f"load_sites takes the paths of files, not {type(path).__name__}.") from None
    except (ValueError, RecursionError):
        raise DataError(f"{str(path)!r} is not JSON, or is cut short. Write it again with save_sites.") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DataError(f"{str(path)!r} is not a file from save_sites: its 'format' is not {FORMAT!r}.")
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise DataError(
            f"{str(path)!r} has version {version} of the format {FORMAT}, and envcc {__version__} reads up to version "
            f"{VERSION}. Upgrade envcc."
        )
    where = ""
    try:
        if version != VERSION or not content["sites"]:
            raise ValueError("it has no version, or no sites")
        rows = []
        for record in content["sites"]:
            where = f" at the site {record['site']!s:.60}"
            rows.append({name: _read(cell, name) for name, cell in record.items()})
        where = ""
        table = pd.DataFrame(rows).astype(dict.fromkeys(content["numbers"], float))
        table["file"] = table.get("file", str(path))
        table.attrs = {name: _read(value, name) for name, value in content["attrs"].items() if name in _ATTRS}
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise DataError(f"{str(path)!r} is damaged{where}: {fault}. Write it again with save_sites.") from None
    return table


def _written(cell: Any, column: str) -> Any:
    if isinstance(cell, SiteCurve) and column == "curve":
        return curve_record(cell)
    if isinstance(cell, tuple):
        return [_written(part, column) for part in cell]
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    if isinstance(cell, datetime.datetime | np.datetime64):
        return {"time": pd.Timestamp(cell).isoformat()}
    if isinstance(cell, datetime.date):
        return {"date": cell.isoformat()}
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, float) and math.isinf(cell):
        return {"infinity": int(np.sign(cell))}
    if not isinstance(cell, str | int | float):
        raise DataError(f"Its {column!r} is a {type(cell).__name__}. Make that column text or numbers, or drop it.")
    return cell


def _read(cell: Any, column: str) -> Any:
    if cell is None:
        return None
    if column == "curve":
        return read_curve(cell)
    match cell:
        case list():
            return tuple(_read(part, column) for part in cell)
        case {"infinity": 1 | -1 as sign}:
            return sign * math.inf
        case {"time": str(text)}:
            return pd.Timestamp(text)
        case {"date": str(text)}:
            return datetime.date.fromisoformat(text)
        case dict():
            raise ValueError(f"its {column!r} is no number or text")
    return cell


def _json(value: Any) -> str:
    return json.dumps(value, allow_nan=False, default=np.generic.item)
