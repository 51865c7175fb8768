"""A small copy of Matplotlib's font, which makes PDFs quick to write.

Each PDF embeds the letters that it uses, and picking them out of all 6,000 of DejaVu Sans takes
longer than drawing the figure. So the usual ones are picked out once, into Matplotlib's cache.
"""

import zlib
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib.font_manager import FontEntry, fontManager

from cellpop._errors import CellpopError
from cellpop._storage.atomic import atomically

_WHOLE, _SMALL = "DejaVu Sans", "DejaVu Sans for cellpop"
_LETTERS = "".join(map(chr, [*range(0x20, 0x7F), *range(0x391, 0x3CA), *range(0x2074, 0x208A)]))
_LETTERS += "⁰¹²³µ°±×·−–…"


@cache
def families() -> list[str]:
    """Return the font families to draw with: the subset, then the whole font.

    The first call registers the subset with Matplotlib, having written it to the cache if it is
    absent. If it cannot be written, only the whole font is returned.
    """
    name = f"cellpop-{matplotlib.__version__}-{zlib.crc32(_LETTERS.encode()):x}.ttf"
    path = Path(matplotlib.get_cachedir(), name)
    try:
        if not path.exists():
            _write(path)
    except CellpopError:  # a cache that cannot be written only costs time
        return [_WHOLE]
    fontManager.ttflist.append(FontEntry(str(path), name=_SMALL, weight=400, size="scalable"))
    return [_SMALL, _WHOLE]


def _write(path: Path) -> None:
    """Write the subset of DejaVu Sans that has the usual letters."""
    from fontTools import subset

    options = subset.Options(hinting=False, layout_features=[], name_IDs=["*"], notdef_outline=True)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    whole = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")
    with subset.load_font(str(whole), options) as font, atomically(path) as temporary:
        picker = subset.Subsetter(options)
        picker.populate(text=_LETTERS)
        picker.subset(font)
        font.save(temporary)
