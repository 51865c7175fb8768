"""Exports in the layouts of three makers' instruments, with invented numbers."""

HOURS = (0, 12, 24, 36)
WELLS = {"B2": [100, 141, 197, 280], "B3": [110, 152, 205, 301]}
OTHER = {"B2": [7000, 7100, 7300, 7600], "B3": [7010, 7150, 7350, 7650]}
READINGS = sorted((t, n) for own in WELLS.values() for t, n in zip(HOURS, own, strict=True))
_TECAN = [
    ["Application: Tecan i-control", "", "", "", "Tecan i-control , 2.0"],
    ["Date:", "01/02/2020"],
    ["Time:", "9:14:22"],
    [],
    ["Mode", "", "", "", "Absorbance"],
    ["Wavelength", "", "", "", 600, "nm"],
    ["Number of Flashes", "", "", "", 25],
    ["Kinetic Cycles", "", "", "", 6],
    [],
]
_END = [[], [], ["End Time:", "02/02/2020 21:20:00"]]


def _cycles(wells):
    """The run was stopped after four of its six cycles."""
    rows = [["Cycle Nr.", "Time [s]", "Temp. [°C]", *wells]]
    rows += [
        [i + 1, 3600 * t, 37.1, *(own[i] for own in wells.values())] for i, t in enumerate(HOURS)
    ]
    return rows + [[number, *[""] * (2 + len(wells))] for number in (5, 6)]


def tecan(turned=False, second=False):
    def block(title, wells):
        rows = _cycles(wells)
        return [[title], *(map(list, zip(*rows, strict=True)) if turned else rows)]

    return [*_TECAN, *block("OD600", WELLS), *([[], *block("GFP", OTHER)] if second else []), *_END]


def biotek(time=lambda hours: f"{hours}:00:00", results=False):
    """Gen5 fills the reads that were not made with a time of zero."""
    rows = [["Software Version", "3.11.19"], [], ["Time", "5:47:49 PM"], [], ["Read 1:600"], []]
    rows += [["", "Time", "T° Read 1:600", *WELLS]]
    rows += [["", time(t), 37, *(own[i] for own in WELLS.values())] for i, t in enumerate(HOURS)]
    rows += [["", time(0)]] * 2
    plate = [[], ["Results"], ["", "", 1, 2, 3], ["", "A", 5, 6, 7], ["", "B", 8, 9, 4]]
    return rows + plate * results


def incucyte(errors=True):
    rows = [["Vessel Name: plate 1"], ["Metric: Phase Object Count (Per Image)"], ["Notes: "], []]
    rows += [["Date Time", "Elapsed", *WELLS, *(f"{w} (Std Err Img)" for w in WELLS if errors)]]
    for i, hours in enumerate(HOURS):
        stamp = f"0{1 + hours // 24}/02/2020 {hours % 24 + 9}:04:00"
        rows += [[stamp, hours, *(own[i] for own in WELLS.values()), *[1.5 + i] * 2 * errors]]
    return rows
