"""What the HTML pages share. Each has its pictures inside it."""

import io
from base64 import b64encode
from html import escape
from pathlib import Path
from string import Template

from matplotlib.figure import Figure
from PIL.Image import Image

from femmbe.figures.canvas import render

_HERE = Path(__file__).parent


def document(template: Path, title: str, **parts: object) -> str:
    """A whole page, whose body is the template with these parts. They must be HTML already."""
    body = Template(template.read_text("utf-8")).substitute(parts)
    frame, style = ((_HERE / name).read_text("utf-8") for name in ("page.html", "report.css"))
    return Template(frame).substitute(title=escape(title), style=style, body=body)


def embed(figure: Figure, alt: str) -> str:
    return _image(render(figure, "png", 110), "png", alt)


def embed_still(image: Image, alt: str, attributes: str) -> str:
    image.save(buffer := io.BytesIO(), "jpeg")
    return _image(buffer.getvalue(), "jpeg", alt, attributes)


def _image(data: bytes, kind: str, alt: str, extra: str = "") -> str:
    return f'<img alt="{alt}" {extra} src="data:image/{kind};base64,{b64encode(data).decode()}">'
