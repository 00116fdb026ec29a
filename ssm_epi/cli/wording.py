"""The reader's messages name Python options. On the command line they should name flags."""

from __future__ import annotations

import ast
import re
import shlex

from .arguments import READ

_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_GROUP = rf"[\[{{](?:{_TEXT}|[:, ])*[\]}}]"
# Quoted text is matched too, and put back as it is, since a cell may read "time=1".
_OPTION = re.compile(
    rf"(?<!\w)(?:{_TEXT})|\b(?P<name>{'|'.join(READ)})=(?P<given>{_TEXT}|{_GROUP}|True|False|\d+)?"
)


def in_flags(message: str) -> str:
    """Respell `where={'a': 'b'}` as `--where a=b`, and likewise the other options of `read`."""
    return _OPTION.sub(_flag, message)


def _flag(match: re.Match[str]) -> str:
    if match["name"] is None:
        return match[0]
    flag = f"--{match['name'].replace('_', '-')}"
    try:
        given = ast.literal_eval(match["given"] or "True")
    except (ValueError, SyntaxError):
        return match[0]
    if isinstance(given, bool):
        return flag if given else flag.replace("--", "--no-")
    if isinstance(given, dict):
        given = [f"{column}={value}" for column, value in given.items()]
    values = list(map(str, given if isinstance(given, list) else [given]))
    return " ".join(f"{flag} {shlex.quote(x) if x.isprintable() else repr(x)}" for x in values)
