"""What the HTML pages share. Each has its pictures inside it."""

import io
from base64 import b64encode
from pathlib import Path

from matplotlib.figure import Figure
from PIL.Image import Image

from femmbe.figures.canvas import render

STYLE = Path(__file__).with_name("report.css").read_text("utf-8")


def embed(figure: Figure, alt: str) -> str:
    return _image(render(figure, "png", 110), "png", alt)


def embed_still(image: Image, alt: str, attributes: str) -> str:
    image.save(buffer := io.BytesIO(), "jpeg")
    return _image(buffer.getvalue(), "jpeg", alt, attributes)


def _image(data: bytes, kind: str, alt: str, extra: str = "") -> str:
    return f'<img alt="{alt}" {extra} src="data:image/{kind};base64,{b64encode(data).decode()}">'
