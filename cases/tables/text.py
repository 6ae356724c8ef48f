"""The one place where files are opened and decoded."""

import codecs
import re
import warnings
from pathlib import Path

from cases.errors import InputError, ReliabilityWarning
from cases.limits import MOST_BYTES, refuse_beyond

_MARKS = (  # UTF-32 first, as its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_LATIN_LETTER = re.compile("[À-ž]")
_ACCENTED_WORD = re.compile(r"[^\s,;'\"]{0,20}[^\x00-\x7f][^\s,;'\"]{0,20}")


def has_suffix(case: object, *suffixes: str) -> bool:
    """Whether `case` is the path of a file that ends in one of these, in any letter case."""
    return isinstance(case, Path) and case.suffix.lower() in suffixes and not case.is_dir()


def read_bytes(path: Path) -> bytes:
    """A file's contents, if they are within the limit."""
    try:
        refuse_beyond(path.stat().st_size, MOST_BYTES, path, "bytes")
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)  # a pipe does not know its size
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Name a file that you may read.") from error
    refuse_beyond(len(data), MOST_BYTES, path, "bytes")
    return data


def read_text(path: Path) -> str:
    """A file's text, whatever its encoding, with every line ending as a newline."""
    return decoded(read_bytes(path), str(path))


def decoded(data: bytes, source: str) -> str:
    """`data` as text. A code page that had to be guessed is named in a warning."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data)
    try:
        text = data.decode(encoding)
    except UnicodeError:
        if encoding != "utf-8":
            raise InputError(f"{source} is cut short or is not text. Save it again as UTF-8.") from None
        text = _legacy_text(data.removeprefix(codecs.BOM_UTF8), source)
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z
    _refuse_binary("\0" in text, source)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes) -> str:
    """In UTF-16, every other byte of digits and Latin letters is zero."""
    start = data[:2000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"


def _legacy_text(data: bytes, source: str) -> str:
    _refuse_binary(b"\0" in data.rstrip(b"\0"), source)
    text = data.decode("utf-8", errors="surrogateescape")
    sample = text[: 2**20]
    if len(_STRAY_BYTE.findall(sample)) <= len(_LATIN_LETTER.findall(sample)) and not sample.isascii():
        encoding = "UTF-8 mixed with cp1252"  # as after edits in two programs
        start = max(len(_STRAY_BYTE.split(text, maxsplit=1)[0]) - 20, 0)
        text = _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    else:
        encoding, start = _code_page(data), 0
        text = data.decode(encoding, errors="replace")
    example = _ACCENTED_WORD.search(text, start)
    warnings.warn(
        f"{source} is not UTF-8, so it was read as {encoding}. If {example[0] if example else 'a name'!r} is "
        "misspelt, save the file as UTF-8.",
        ReliabilityWarning,
        stacklevel=2,
    )
    return text


def _code_page(data: bytes) -> str:
    if not re.search(rb"[\x80-\xff]{4}", data):  # no whole word outside ASCII: a Western language
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", data[: 2**20]))
    guess = from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best()
    return guess.encoding if guess else "cp1252"


def _refuse_binary(is_binary: bool, source: str) -> None:
    if is_binary:
        raise InputError(f"{source} is not a text file. Export it as text; a table as CSV or .xlsx.")
