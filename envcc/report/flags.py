"""A library message, for a reader who uses the command line. Light to import."""

import re

_KEYWORDS = {"max_period": "--max-period", "df_per_year": "--df-per-year", "use site=": "use --site"}
_WORKING = re.compile(r"The (\S+) (after )?.*These would work: .*?(SymmetricBidirectional with )?spacing=(\d+)")


def with_flags(message: str) -> str:
    """Options under their flags, and a design that would work as it is typed."""
    for keyword, flag in _KEYWORDS.items():
        message = re.sub(rf"(?<![\w'`]){keyword}(?![\w'`])", flag, message)
    ways = ["time-stratified:match_weekday=false"] if "would work: match_weekday=False" in message else []
    if found := _WORKING.match(message):
        ways.append(f"{'symmetric' if found[3] else found[1]}:{found[4]}{',after' if found[2] else ''}")
    return f"{message} Try --design {' or --design '.join(ways)}." if ways else message
