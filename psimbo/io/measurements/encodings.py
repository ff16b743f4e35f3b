"""Decode a file's bytes as text, and detect the encoding if the user gives none."""

import codecs
import re

from psimbo.errors import InputError

# UTF-32 is tested first, because its little-endian byte order mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The legacy encodings that are considered for a file that is not valid UTF-8.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the bytes as text in `encoding`, or in a detected encoding if that is None.

    Detection first looks for a byte order mark, and next for the many zero bytes that are typical
    of UTF-16. Failing both, it tries UTF-8, and last a legacy code page such as cp1252.
    """
    encoding = encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None
    )
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) // 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"`encoding` {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"it is not {encoding} ({error}). Set `encoding`.") from None
    if b"\0" in raw[:2000]:
        raise InputError("it is not text. Save it as CSV, TSV or xlsx.")

    # Numbers and dates are the same in every code page, so only names depend on this guess. A few
    # accented letters are not enough for statistical detection, and usually mean the Western code
    # page cp1252. Statistical detection is therefore applied only to lines with four non-ASCII
    # bytes in succession.
    encoding = "cp1252"
    non_ascii_lines = re.findall(
        rb"[^\r\n]*[\x80-\xff]{4}[^\r\n]*", b"\n".join(raw[:50_000].splitlines()[:50])[:5000]
    )
    if non_ascii_lines:
        from charset_normalizer import from_bytes

        guess = from_bytes(b"\n".join(non_ascii_lines), cp_isolation=_CODE_PAGES).best()
        encoding = guess.encoding if guess else encoding
    notes.append(f"not UTF-8, so read as {encoding}; set `encoding` if the names look wrong")
    return raw.decode(encoding, errors="replace")
