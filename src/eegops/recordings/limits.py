"""Limits on the recordings that are read. A file beyond them is taken to be damaged."""

MAX_CHANNELS = 2048
MAX_RATE_HZ = 1_000_000
MAX_DAYS = 60
MAX_DURATION_S = MAX_DAYS * 86_400
MAX_RECORDS = 20_000_000
MAX_RECORD_BYTES = 128 * 2**20
MAX_TEXT_BYTES = 256 * 2**20
MAX_SAMPLE = 1e12
MIN_EEG_RATE_HZ = 16.0
# Rates within this relative tolerance are the same rate, written with more or fewer digits.
RATE_TOLERANCE = 1e-3
# A signal that varies by less than this is flat.
FLAT_UV = 1e-3

MIN_SEIZURE_S = 1.0
# A seizure that lasts to the end of a file is often marked in whole seconds.
MAX_OVERRUN_S = 1.0
