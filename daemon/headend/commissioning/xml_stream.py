"""Reads the XML parts of a ZIP file one element at a time, so that a small file cannot fill the memory."""

import zipfile
from collections.abc import Iterator
from typing import NoReturn
from xml.parsers import expat

from headend.commissioning.cells import TooLarge
from headend.support import limits

Element = tuple[str, str, dict[str, str], str]
"""Its parent's name, its own, its attributes and its text. The two names have no prefix."""

_CHUNK_BYTES = 16_384
# No spreadsheet program comes near these. Past them, the parser's own tables would grow large.
_DEEPEST, _MOST_NAMES, _LONGEST_TAG_BYTES = 64, 10_000, 2_000_000


class XmlArchive:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        if sum(member.file_size for member in archive.infolist()) > limits.SCHEDULE_UNPACKED_BYTES:
            raise TooLarge(f"unpacks to more than the limit of {limits.SCHEDULE_UNPACKED_BYTES // 10**6} MB")
        # Only with these does zipfile stop at a member's stated size.
        methods = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
        self.parts = {member.filename for member in archive.infolist() if member.compress_type in methods}
        self._archive, self._count = archive, 0

    def elements(self, part: str) -> Iterator[Element]:
        """Each comes at its end, and so after its children. A part that is missing has none."""
        if part not in self.parts:
            return
        opened: list[tuple[str, dict[str, str]]] = [("", {})]
        ended: list[Element] = []
        pieces: list[str] = []

        def start(name: str, attributes: dict[str, str]) -> None:
            if len(opened) > _DEEPEST:
                _refuse()
            opened.append((name.rpartition(":")[2], attributes))
            pieces.clear()

        def end(_: str) -> None:
            name, attributes = opened.pop()
            ended.append((opened[-1][0], name, attributes, "".join(pieces)))
            pieces.clear()

        names: dict[str, str] = {}
        parser = expat.ParserCreate(intern=names)
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, pieces.append
        parser.StartDoctypeDeclHandler = _refuse  # it could declare entities that multiply
        with self._archive.open(part) as file:
            is_last = False
            while not is_last:
                chunk = file.read(_CHUNK_BYTES)
                parser.Parse(chunk, is_last := not chunk)
                if len(names) > _MOST_NAMES or file.tell() - parser.CurrentByteIndex > _LONGEST_TAG_BYTES:
                    _refuse()
                self._count += len(ended)
                if self._count > limits.SCHEDULE_XML_ELEMENTS:
                    raise TooLarge(
                        f"has more than the limit of {limits.SCHEDULE_XML_ELEMENTS:,} cells, styles and other items"
                    )
                yield from ended
                ended.clear()


def _refuse(*_: object) -> NoReturn:
    raise ValueError("no spreadsheet program writes such XML")
