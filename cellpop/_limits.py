"""Sizes past which input is refused before anything is allocated (docs/reference/study-file.md)."""

STUDY_BYTES = 1_000_000
STUDY_ENTRIES = 200_000
STUDY_DEPTH = 20
TABLE_BYTES = 200_000_000
WORKBOOK_BYTES = 200_000_000  # unpacked
WORKBOOK_CELLS = 10_000_000  # of a sheet, with the empty ones between
FORMULA_CHARACTERS = 2_000
FORMULA_DEPTH = 100
POPULATIONS = 512
FIELDS = 64
MEASURES = 100
BOXES = 50_000_000
MESH_CELLS = 1_000_000
PARTICLES = 20_000_000
SAVED_TIMES = 100_000
STOPS = 100_000  # times of events, and times at which laws switch or turn
SAVED_VALUES = 1_000_000_000
BOX_VALUES = 50_000_000  # past this, a refined PDE is saved on the sites alone
STEPS = 10**11  # or events in continuous time
CELLS_PER_SITE = 10**15
POINTS = 200_000
RUNS = 10_000_000
