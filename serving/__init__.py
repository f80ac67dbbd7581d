"""The BentoML service and the SzCORE entry point."""

from eegops.environment import use_one_blas_thread

use_one_blas_thread()
