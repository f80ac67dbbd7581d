"""MLOps for EEG seizure detection. Research software, not a medical device."""

from eegops import environment

__version__ = "0.1.0"

environment.apply()
