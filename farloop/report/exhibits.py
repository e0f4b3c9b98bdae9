"""A figure as the page holds it: drawn in place, and ready to be saved as SVG or PDF."""

import base64
import re
from dataclasses import dataclass

from matplotlib.figure import Figure

from farloop.figures import plots

_TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf"}


@dataclass(frozen=True)
class Exhibit:
    name: str
    """Of its files, without the ending."""
    caption: str
    files: dict[str, bytes]
    narrow_svg: bytes
    """For a phone, on which the wide figure's text would be too small to read."""

    @classmethod
    def of(cls, name: str, caption: str, figure: Figure) -> "Exhibit":
        svg = _shortened(plots.render(figure, "svg"))
        figure.set_layout_engine("none")  # the layout is the slow part, and is now done
        files = {"svg": svg, "pdf": plots.render(figure, "pdf")}
        plots.narrow(figure)
        return cls(name, caption, files, _shortened(plots.render(figure, "svg")))

    @property
    def markup(self) -> str:
        return _inline(self.files["svg"], self.name)

    @property
    def narrow_markup(self) -> str:
        return _inline(self.narrow_svg, f"narrow-{self.name}")

    @property
    def links(self) -> dict[str, str]:
        return {ending: data_url(_TYPES[ending], data) for ending, data in self.files.items()}

    @property
    def size(self) -> int:
        """In the page."""
        drawn = len(self.files["svg"]) + len(self.narrow_svg)
        return drawn + sum(map(len, self.files.values())) * 4 // 3


def _inline(file: bytes, name: str) -> str:
    """Matplotlib has escaped all text in it. Its ids are made its own within the page."""

    def with_own_ids(tag: re.Match[str]) -> str:
        plain = re.sub(r' xmlns(?::\w+)?="[^"]*"', "", tag[0])
        return re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", plain)

    svg = file.decode()
    svg = re.sub(r"<metadata>.*?</metadata>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    return re.sub(r"<[^>]+>", with_own_ids, svg)


def data_url(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def _shortened(svg: bytes) -> bytes:
    """A hundredth of a point is finer than any printer, and nearly halves the size."""

    def rounded(attribute: re.Match[bytes]) -> bytes:
        return re.sub(rb"(\.\d\d)\d+", rb"\1", attribute[0]).replace(b" \n", b"")

    return re.sub(rb'<path d="[^"]*"|<use [^>]*>', rounded, svg)
