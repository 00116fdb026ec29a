"""From bytes to text."""

import codecs
import re
from collections.abc import Sequence

from ...errors import DataError, OptionError, spell
from ..assumptions import Notes, quoted

# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "big5", "euc_jp", "iso8859_2", "koi8_r", "cp850", "mac_roman"),
)


def decode(
    content: bytes, name: str, encoding: str | None, expected: Sequence[str], notes: Notes
) -> str:
    """Return the text. `expected` are words that the user named, which point to a code page."""
    encoding = encoding or _marked(content)
    if encoding is None:
        try:
            text, encoding = content.decode("utf-8"), "utf-8"
        except UnicodeDecodeError:
            encoding = _code_page(content, name, expected, notes)
            text = _decoded(content, name, encoding)
    else:
        text = _decoded(content, name, encoding)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise DataError(
            f"{name} is not a workbook or Parquet, and line {line} has a zero byte, which text has "
            f"not. If it is text, correct that line or give its {spell('encoding')}."
        )
    notes.state("Source", f"{encoding} text")
    return text


def _decoded(content: bytes, name: str, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Line {line} of {name} is not {encoding} text. Give {spell('encoding')}."
        ) from None
    except (LookupError, TypeError, ValueError):
        raise OptionError(
            f"{spell(encoding=encoding)} is not known. Try 'utf-8' or 'cp1252'."
        ) from None


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:2000]  # in UTF-16, every other byte of a digit is zero
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes, name: str, expected: Sequence[str], notes: Notes) -> str:
    first = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    lines = content[start : start + 1_000_000].splitlines()
    cells = (cell for line in lines[:-1] or lines for cell in re.split(rb'[,;\t"]', line))
    sample = b"\n".join(list(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:500])
    pages = [page for page in _CODE_PAGES if _can_decode(sample, page)]

    # Western text has lone accented letters; other scripts have runs of such bytes.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if pages[0] != "cp1252" or sum(map(len, runs)) > 1.5 * len(runs):
        import charset_normalizer

        best = charset_normalizer.from_bytes(sample, cp_isolation=pages).best()
        pages.insert(0, best.encoding if best else pages[0])

    words = [word for word in expected if not word.isascii()]
    for page in pages if words else ():
        if all(_can_hold(word, page) and word.encode(page) in content for word in words):
            return page
    example = sample.split(b"\n")[0].decode(pages[0], "replace")
    notes.warnings.append(
        f"{name} is not UTF-8, and was read as {pages[0]}. If {quoted(example)} is misspelt, give "
        f"{spell('encoding')}."
    )
    return pages[0]


def _can_decode(sample: bytes, page: str) -> bool:
    return "\ufffd" not in sample.decode(page, "replace")


def _can_hold(word: str, page: str) -> bool:
    return word.encode(page, "replace").decode(page) == word
