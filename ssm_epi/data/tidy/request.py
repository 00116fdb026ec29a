"""What the user asked of a table."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, NamedTuple


class Request(NamedTuple):
    """The options of `read` that say which counts are wanted."""

    time: list[Any]
    value: list[Any]
    where: Mapping[str, Any]
    date_format: str | None
    repeats: str
    negatives: str
    absent: str
    line_list: bool
    cumulative: bool
    period: float | str
    dated_by: str | None
    zone: dt.tzinfo | None
    by: list[Any]
    by_columns: bool
    unit: str | None = None
    reported: str | None = None
    as_of: str | None = None
    until: Any = None

    @property
    def known_by(self) -> str | None:
        """The column that says when each row became known, if there is one."""
        return self.as_of if self.reported is None else self.reported

    @property
    def known_option(self) -> str:
        """The option that names that column."""
        return "as_of" if self.reported is None else "reported"
