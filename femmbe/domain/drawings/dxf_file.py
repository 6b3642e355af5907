"""Opening a DXF file with ezdxf, also one that departs from the format as real exports do."""

import re
from collections.abc import Iterable, Iterator
from io import BytesIO
from itertools import chain
from pathlib import Path
from typing import Any

from ezdxf.document import Drawing
from ezdxf.lldxf.tagger import binary_tags_loader, tag_compiler
from ezdxf.lldxf.types import DXFTag
from ezdxf.recover import Recover

from femmbe.base.errors import InputError
from femmbe.base.text import decode, encoding_of

# KLayout writes these newer entities in the oldest form, without the markers that ezdxf needs.
_MARKERS = {
    "LWPOLYLINE": "AcDbPolyline", "HATCH": "AcDbHatch", "SPLINE": "AcDbSpline",
    "ELLIPSE": "AcDbEllipse",
}  # fmt: skip
_COMMON = {6, 8, 48, 60, 62, 67}  # the codes of the layer, the colour and so on
_HANDLE, _MARKER = 5, 100


def open_dxf(path: Path) -> tuple[Any, int]:
    """The document, and its $INSUNITS. ezdxf would make up metres for one without a header."""
    data = path.read_bytes()
    if data.startswith(b"AutoCAD Binary DXF"):
        tags = list(tag_compiler(binary_tags_loader(data)))
    elif re.match(rb"AC10\d\d", data):
        raise InputError("is a DWG drawing; save it as DXF")
    else:
        tags = list(_recovered(decode(data).encode() if encoding_of(data) else data))
    names = [tag.value for tag in tags]
    units = names[names.index("$INSUNITS") + 1] if "$INSUNITS" in names else 0
    return Drawing.from_tags(tags), units


def _recovered(data: bytes) -> Iterator[DXFTag]:
    """Without ezdxf's audit, which would delete what it does not like, in silence."""
    lines = re.split(rb"\r{0,2}\n|\r", data.removeprefix(b"\xef\xbb\xbf"))
    data = b"\n".join(map(bytes.rstrip, lines)).strip(b"\n\x1a\0")
    if b"SECTION" not in data:
        raise InputError("is not a DXF drawing: it has no SECTION")
    if not re.search(rb"\n *0 *\n(EOF\b|ENDSEC\s*\Z)", data):
        raise InputError("the file is truncated: its last section has no end")
    for entities in Recover.run(BytesIO(data + b"\n")).section_dict.values():
        yield from chain.from_iterable(map(_marked, entities))
        yield DXFTag(0, "ENDSEC")
    yield DXFTag(0, "EOF")


def _marked(entity: list[DXFTag]) -> Iterable[DXFTag]:
    kind, *tags = entity
    if kind.value not in _MARKERS or any(tag.code == _MARKER for tag in tags):
        return entity
    common = [tag for tag in tags if tag.code in _COMMON]
    own = [tag for tag in tags if tag.code not in {_HANDLE, *_COMMON}]
    markers = DXFTag(_MARKER, "AcDbEntity"), DXFTag(_MARKER, _MARKERS[kind.value])
    return [kind, *common, markers[0], *common, markers[1], *own]
