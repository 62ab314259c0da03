"""R's `.rds` and `.rda` files: a data frame, or a list of like data frames, one for each site."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from envcc.errors import DataError, DataWarning, first_few, warn
from envcc.io import limits
from envcc.io.options import Options
from envcc.io.table import quoted
from envcc.io.unpack import choose

Frames = dict[str, pd.DataFrame]


def read_r(data: bytes, name: str, options: Options) -> pd.DataFrame:
    """The table that was asked for, or the only one."""
    content = _convert(data, options.encoding)
    is_workspace = data.startswith(b"RD")
    tables: dict[str, Frames] = {}
    for label, value in content.items() if is_workspace else [("", content)]:
        tables |= _tables(value, str(label))
    if not tables:
        raise DataError(f"{name} holds no data frame. Save one in R with saveRDS(as.data.frame(x), file).")
    # Each member of a list can be had alone, too.
    members = {
        f"{label}${site}".lstrip("$"): {"": frame}
        for label, frames in tables.items()
        for site, frame in frames.items()
        if site
    }
    tables = {label or "sites": frames for label, frames in tables.items()}
    offered = tables if options.sheet is None else tables | members
    frames = offered[choose(list(offered), [], name, options.sheet)]
    return frames[""] if "" in frames else _stack(frames, name)


def _tables(value: object, label: str) -> dict[str, Frames]:
    """The tables in an object, each as its frames by site. A lone frame's site is empty."""
    if isinstance(value, pd.DataFrame):
        return {label: {"": value}}
    items = value.items() if isinstance(value, dict) else enumerate(value, 1) if isinstance(value, list) else ()
    members = {str(key) or str(place): member for place, (key, member) in enumerate(items, 1)}
    frames = {key: member for key, member in members.items() if isinstance(member, pd.DataFrame)}
    columns = set(max(frames.values(), key=len, default=()))
    alike = {key: frame for key, frame in frames.items() if len(columns & set(frame)) > len(columns | set(frame)) / 2}
    tables = {label: alike} if len(alike) > 1 else {}
    for key, member in members.items():
        if not (len(alike) > 1 and key in alike):
            tables |= _tables(member, f"{label}${key}".lstrip("$"))
    return tables


def _stack(frames: Frames, name: str) -> pd.DataFrame:
    sizes, columns = [len(frame) for frame in frames.values()], {c for frame in frames.values() for c in frame}
    limits.check_shape(name, sum(sizes), len(columns) + 1)
    if partial := sorted(str(c) for c in columns if not all(c in frame for frame in frames.values())):
        warn(f"Some sites of {name} lack {first_few(map(quoted, partial))}. Those values are missing.", DataWarning)
    stacked = pd.concat(frames.values(), ignore_index=True).rename(columns={"site": "site (original)"})
    stacked.insert(0, "site", np.repeat(list(frames), sizes))
    return stacked


def _convert(data: bytes, encoding: str | None) -> Any:
    import rdata

    def floats(values: Any) -> np.ndarray:
        return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)

    def days(values: Any, _: Mapping[str, Any]) -> pd.DatetimeIndex:
        return pd.to_datetime(np.floor(floats(values)), unit="D")

    def times(values: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
        zone = str(attributes.get("tzone", [""])[0]) or "UTC"
        return pd.to_datetime(floats(values), unit="s", utc=True).tz_convert(zone)

    def factor(values: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
        levels = pd.Categorical(attributes["levels"], pd.Series(attributes["levels"]).dropna())
        return levels.take(np.nan_to_num(floats(values)).astype(int) - 1, allow_fill=True)

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": days, "POSIXct": times}
    constructors |= {"factor": factor, "ordered": factor}
    parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds")
    return rdata.conversion.convert(parsed, constructors, default_encoding=encoding or parsed.extra.encoding or "utf-8")
