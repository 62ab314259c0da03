"""A user's file becomes a typed frame. `read_table` and `join_tables` are public; the rest serves the command line.

`load(path, Options(...))` gives a `FileTable`: its `frame`, the file's `name`, each row's line in the file, and `notes`
(sentences on what was skipped, averaged or added, for standard error and the report). A list of paths is stacked. It
needs a date column unless `dated=False`, allows many rows a day, and judges no other column, so it reads a case list
too. With `Options(step="hour")` the column `date` holds times. `check_options_served` follows, once for all the
files. Then, for each file:

1. `find_column(typed, columns)` gives the file's spelling of a name, or an error; `match_column` gives None instead.
   The functions below match names in the same way.
2. `check_numbers(table, columns, required=, genuine=)` refuses words, suppressed counts and sentinels in those of
   `columns` that this file has. Call it, `warn_of_flags` and `check_site_names` before the steps below, which lose the
   line numbers. Leave out the site and whatever the model uses only inside `C()`.
3. `by_day(table, site, Daily(...), outcome=)` on request; `check_one_row_a_day(table, site)` otherwise.
4. For the file with the outcome: `fill_zero_days(table, outcome, site)` on request, else `check_zero_days`.
5. `join(main, others, site, max_lag=)` gives one table and a `Match` for each other file. `main` has the outcome.

A case list skips steps 3 and 4: join the exposure files, pass the cases through `match_sites(cases, exposures, site)`,
and hand both frames to `count_events` or `link_cases`. `in_bands` cuts one of its columns into groups.

Output: `check_output(path, inputs)` before the work, `write_output(path, content, inputs)` after it, and
`csv_bytes(frame)` for the content of a CSV file.

Messages name each keyword of `read_table` with its flag, as docs/files.md lists them.
"""

from envcc.io.bands import in_bands as in_bands
from envcc.io.checks import check_numbers as check_numbers
from envcc.io.checks import check_site_names as check_site_names
from envcc.io.checks import without_faults as without_faults
from envcc.io.daily import by_day as by_day
from envcc.io.days import CASE_ADVICE as CASE_ADVICE
from envcc.io.days import check_one_row_a_day as check_one_row_a_day
from envcc.io.days import may_list_cases as may_list_cases
from envcc.io.joining import Match as Match
from envcc.io.joining import join as join
from envcc.io.joining import match_sites as match_sites
from envcc.io.keep import check_no_invalid_zeros as check_no_invalid_zeros
from envcc.io.keep import warn_of_flags as warn_of_flags
from envcc.io.loading import check_options_served as check_options_served
from envcc.io.loading import load as load
from envcc.io.options import Daily as Daily
from envcc.io.options import Options as Options
from envcc.io.options import parse_missing as parse_missing
from envcc.io.output import check_output as check_output
from envcc.io.output import csv_bytes as csv_bytes
from envcc.io.output import write_output as write_output
from envcc.io.reader import join_tables, read_table
from envcc.io.table import FileTable as FileTable
from envcc.io.table import find_column as find_column
from envcc.io.table import match_column as match_column
from envcc.io.zero_days import check_zero_days as check_zero_days
from envcc.io.zero_days import fill_zero_days as fill_zero_days

__all__ = ["join_tables", "read_table"]
