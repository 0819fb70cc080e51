"""Limits on input, far above real use, so that a slip is refused instead of running for ever."""

CASE_FILE_BYTES = 1_000_000
PROFILE_FILE_BYTES = 20_000_000
PROFILE_ROWS = 200_000
DETECTOR_FILE_BYTES = 500_000_000  # of all files together, unpacked
DETECTOR_FILES = 5_000
WORKBOOK_BYTES = 200_000_000  # unpacked
WORKBOOK_CELLS = 10_000_000
WILDCARDS = 5
DETECTOR_LINES = 10_000_000
DETECTOR_CELLS = 20_000_000  # times × stations
NAME_LENGTH = 100
CELLS = 1_000_000
STATES = 10_000
SPEED_BINS = 1_000
DISTRIBUTION_BINS = 10_000_000
SNAPSHOTS = 10_000
STEPS = 10**10
MACRO_MODELS = 32
RAMPS = 100
CLASSES = 8
DETECTORS = 1_000
PARAMETERS = 100
TABLE_VALUES = 40_000  # of one parameter
SEARCHED_VALUES = 1_000
SWEEP_MEMBERS = 10_000
LARGEST = 1e100  # of a density, a flow or a table's place: products of such numbers stay finite
SEED = 2**63 - 1
# Slots within a cell are 32-bit numbers, and every vehicle may end up in one cell.
VEHICLES = 2**32 - 1
