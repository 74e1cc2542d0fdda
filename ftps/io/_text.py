"""From a path or an open file to lines of text, and errors that point at one."""

import codecs
import importlib
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any, TypeAlias

import numpy as np

from ftps._runtime.progress import warn

File: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

# A spreadsheet's error values are broken data.
SHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!")
_COMMENT = re.compile(rf"\s*(?!{'|'.join(map(re.escape, SHEET_ERRORS))})(?:#|%|//)")
# More accented letters in a row than this mean another script, in another code page.
_LONGEST_WESTERN_RUN = 3
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_COMPRESSIONS = (
    (rb"\x1f\x8b", "gzip", "gzip"),
    (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", "bz2", "bz2"),
    (rb"\xfd7zXZ\x00", "xz", "lzma"),
)
THROUGH_PYAGRUM = "load it with ftps.FactorGraph.from_pyagrum(pyagrum.loadBN(path))"
_BINARY_FORMATS = (
    (rb".{257}ustar[\x00 ]", "a tar archive; unpack it"),
    (rb".{10}GumJsonVersion", f"pyAgrum's binary format; {THROUGH_PYAGRUM}"),
    (rb"\x28\xb5\x2f\xfd", "Zstandard data; unpack it"),
    (rb"PAR1", "a Parquet file; load it with pandas, and pass that to the model itself"),
    (rb"DIMODBQM", "a binary file of dimod's; load it with dimod, and use ftps.dimod"),
    (rb"PK\x03\x04", "a workbook or a zip archive; save the sheet as CSV, or unpack it"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (rb"\x93NUMPY", "a NumPy array; pass numpy.load(path) to the model itself"),
    (rb"RDX", "an R workspace; export the matrix with write.csv"),
    (rb"\x80\x04\x95", "a pickle; load it with the program that saved it"),
    (rb"X\n\x00\x00", "an R object; export the matrix with write.csv"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 32))]


def is_file(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) or hasattr(value, "read")


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def shown(text: object) -> str:
    """The repr of a cell, short enough for a message."""
    return repr(text[:40] + "..." if isinstance(text, str) and len(text) > 43 else text)


class Text:
    """A decoded file. Its lines are counted from 1, as in an editor."""

    _chunk_size = 2**18  # characters: the cells of a chunk stay in the processor's cache

    def __init__(self, file: File, encoding: str | None) -> None:
        content: str | bytes
        self._warned: set[str] = set()
        if isinstance(file, str | os.PathLike):
            self.name = os.fspath(file)
            with open(file, "rb") as stream:
                content = stream.read()
        elif hasattr(file, "read"):
            self.name, content = str(getattr(file, "name", "the file")), file.read()
        else:
            raise TypeError(f"path must be a path or an open file, got {type(file).__name__}")
        text = content if isinstance(content, str) else self._decode(content, encoding)
        del content
        text = text.rstrip("\x1a")
        if "\r" in text:
            # A Windows program that writes CRLF in text mode leaves two carriage returns.
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if not text.isascii():
            text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\xa0", " "))
        self.content = text
        for start in range(0, len(text), self._chunk_size):
            for mark in filter(text[start : start + self._chunk_size].__contains__, _CONTROLS):
                cause = f"the byte {mark!r} is not text; is the file damaged?"
                raise self.error(self.line_at(text.index(mark)), cause)

    def line_at(self, offset: int) -> int:
        return self.content.count("\n", 0, offset) + 1

    def chunks(self, start: int = 1) -> Iterator[tuple[int, str]]:
        """Runs of whole lines from line `start` on, each with the number of its first."""
        content, offset, line = self.content, 0, 1
        while offset < len(content):
            end = content.find("\n", offset + self._chunk_size) + 1 or len(content)
            chunk = content[offset:end].removesuffix("\n")
            # NumPy counts several times faster than str.count.
            is_break = np.frombuffer(chunk.encode(errors="replace"), np.uint8) == ord("\n")
            count = 1 + int(np.count_nonzero(is_break))
            if line + count > start:
                yield max(line, start), chunk.split("\n", max(start - line, 0))[-1]
            offset, line = end, line + count

    def lines(self, start: int = 1) -> Iterator[tuple[int, str]]:
        for first, chunk in self.chunks(start):
            yield from enumerate(chunk.split("\n"), first)

    def line(self, number: int) -> str:
        return next(self.lines(number))[1]

    def lines_backwards(self) -> Iterator[str]:
        end = len(self.content)
        while end > 0:
            start = self.content.rfind("\n", 0, end)
            yield self.content[start + 1 : end]
            end = start

    def error(self, line: int | None, cause: str) -> ValueError:
        return ValueError(f"{self.name}{'' if line is None else f', line {line}'}: {cause}")

    def warn(self, line: int | None, guess: str, kind: str = "") -> None:
        """Say what was guessed and how to settle it, once for each `kind` of guess."""
        if (kind or guess) not in self._warned:
            self._warned.add(kind or guess)
            warn(str(self.error(line, guess)), UserWarning)

    def _decode(self, data: bytes, encoding: str | None) -> str:
        for signature, name, module in _COMPRESSIONS:
            if re.match(signature, data):
                # Imported late, as Python can be built without any of them.
                decompress = importlib.import_module(module).decompress
                try:
                    data = decompress(data)
                except MemoryError:
                    raise
                except Exception as error:  # each library has errors of its own
                    raise self.error(None, f"the {name} data is damaged ({error})") from None
        for signature, kind in _BINARY_FORMATS:
            if re.match(signature, data, re.DOTALL):
                raise self.error(None, f"this is not text, but {kind}")
        marked = (name for mark, name in _MARKED_ENCODINGS if data.startswith(mark))
        encoding = next(marked, encoding) or _unmarked_utf16(data[:4096])
        try:
            return data.decode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"encoding must name a text encoding, got {encoding!r}") from None
        except UnicodeDecodeError as error:
            if encoding is not None:
                line = data[: error.start].decode(encoding, "replace").count("\n") + 1
                raise self.error(line, f"the text is not valid {encoding}") from None
        return self._decode_legacy(data)

    def _decode_legacy(self, data: bytes) -> str:
        """Run by run, so that a name stays one name where two editors have had a hand in a file."""

        def recode(found: re.Match[bytes]) -> bytes:
            with suppress(UnicodeDecodeError):
                return found[0].decode().encode()
            if len(found[0]) <= _LONGEST_WESTERN_RUN:
                with suppress(UnicodeDecodeError):
                    return found[0].decode("cp1252").encode()
            line = data.count(b"\n", 0, found.start()) + 1
            advice = "save it as UTF-8, or pass its encoding, as in encoding='cp1250'"
            raise self.error(line, f"the text seems neither UTF-8 nor cp1252; {advice}")

        text = re.sub(rb"[\x80-\xff]+", recode, data).decode()
        advice = "pass encoding='cp1252' to confirm that, or another code page, such as 'cp1250'"
        self.warn(None, f"this is not UTF-8, so it was read as Western European; {advice}")
        return text


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if 4 * abs(even - odd) <= len(data):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
