"""The largest recordings that are read. Anything beyond is taken as damage."""

MAX_CHANNELS = 2048
MAX_RATE_HZ = 1_000_000
MAX_DAYS = 60
MAX_DURATION_S = MAX_DAYS * 86_400
MAX_RECORDS = 20_000_000
MAX_RECORD_BYTES = 128 * 2**20
MAX_TEXT_BYTES = 256 * 2**20
MAX_SAMPLE = 1e12
LOWEST_EEG_RATE_HZ = 16.0
# Two rates this close are the same rate, written with more or fewer digits.
RATE_TOLERANCE = 1e-3
