"""Recognising columns of groups or of statistics, which must not be pooled as replicates."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence

from cellpop._data.tables.cells import bare, is_missing, is_number
from cellpop._formatting import listed, quoted

_REMARKS = re.compile(r"(?<![a-z])(note|remark|comment|memo|annotation)s?(?![a-z])")
_WELLS = re.compile(r"(well|rep|repeat|replicate)s?([ _]?(id|no|name|number))?|id")
_VESSELS = re.compile(r"(?<![a-z])(well|plate|dish|rep|repeat|replicate|dose)s?(id)?(?![a-z])")
_POSITION = re.compile(r"(?<![a-z])[xyz](?![a-z])")
_MOST_LEVELS = 12  # of a factor that is given in numbers
_SUMMARY = re.compile(
    r"mean|average|avg\.?|%? ?cv ?%?|median|total|sum|s\.?d\.?|se|sem|std|st(d)?\.? ?dev"
)
_DEVIATION = re.compile(
    r"(?<![a-z])(sd|sem|s\.[de]\.|std|stdev|stderr|(st|standard)\.? ?(dev|err)\w*)(?![a-z])"
)
TIME_WORDS = r"time|elapsed|day|hour|frame|^t$"
_DATE = re.compile(r"\d+[-/.:]\d+")

Column = Sequence[Hashable]


def pooled_groups(
    others: Mapping[str, list[str]],
    time: Column,
    place: Column,
    population: Column,
    replicate: Column,
) -> Iterator[str]:
    """Warn of each unread column, among `others`, that seems to tell experiments apart.

    Its groups, such as treatments, would be pooled. The other arguments hold each row's time,
    place, population and replicate.
    """
    profile = list(zip(time, population, replicate, strict=True)) if others else []
    for name, written in others.items():
        cells = ["" if is_missing(cell) else cell for cell in written]
        sizes = Counter(cells)
        if not 1 < len(sizes) <= len(cells) / 2 or _REMARKS.search(name.casefold()):
            continue
        renamed = [time, place, population]
        renamed += [profile] if len(set(time)) > 1 and len(sizes) > len(set(replicate)) else []
        renamed += [replicate] if _WELLS.fullmatch(name.casefold()) else []
        if any(_decides(column, cells) and _decides(cells, column) for column in renamed):
            continue
        is_even = min(sizes.values()) >= max(3, len(cells) / len(sizes) / 2)
        if "" in sizes:
            # Remarks are scattered, where an unlabelled control is a whole replicate.
            splits = _decides(replicate, cells)
        elif all(is_number(cell) or _DATE.match(cell) for cell in sizes):
            # A factor of the design, such as a dose, belongs to a well or comes again at each
            # time. A further measurement does neither, or has one value at each time and place.
            pools = not _decides(list(zip(time, place, population, strict=True)), cells)
            crossed = len(set(zip(cells, time, strict=True))) > 0.8 * len(sizes) * len(set(time))
            counts_wells = _WELLS.fullmatch(name.casefold()) and len(set(replicate)) == 1
            splits = pools and not counts_wells
            splits = splits and (_decides(replicate, cells) or (is_even and crossed))
        else:
            splits = _decides(profile, cells) or is_even
        if splits:
            groups = listed([cell or "blank" for cell in sizes])
            line = f"where: {{{quoted(name)}: {quoted(next(filter(None, sizes)))}}}"
            yield (
                f"the column '{name}' is not read, so its groups ({groups}) are pooled; "
                f"if they are different experiments, choose one, as with {line}"
            )


def summed_groups(others: Mapping[str, list[str]], image: Column) -> Iterator[str]:
    """Warn of each unread column that divides the cells of one `image`, in a list of coordinates.

    Its groups, such as wells, would be added up. A column of many numbers, or with a value for each
    cell, is taken for a measurement or a track's number, unless it is headed as a well is.
    """
    for name, cells in others.items():
        heading, groups = name.casefold(), dict.fromkeys(cells)
        if _decides(image, cells) or _REMARKS.search(heading) or _POSITION.search(heading):
            continue
        is_label = len(groups) <= _MOST_LEVELS or not any(map(is_number, groups))
        is_shared = len(set(zip(image, cells, strict=True))) <= len(cells) / 2
        if (is_label and is_shared) or _VESSELS.search(heading):
            named = listed([cell or "blank" for cell in groups])
            yield (
                f"the column '{name}' is not read, so the cells of its groups ({named}) are added "
                f"up; if they are different wells or experiments, give columns: "
                f"{{replicate: {quoted(name)}}}, or choose one with 'where'"
            )


def is_summary(label: str) -> bool:
    """Return whether a label names a statistic, as Mean, Total or SD do."""
    return bool(_SUMMARY.fullmatch(bare(label).casefold()))


def is_deviation(heading: str) -> bool:
    """Return whether a heading names a standard deviation or error, as `B2 (Std Err Img)` does."""
    return bool(_DEVIATION.search(heading.casefold()))


def _decides(one: Column, other: Column) -> bool:
    """Return whether the first column's value determines the second's in every row."""
    return len(set(zip(one, other, strict=True))) == len(set(one))
