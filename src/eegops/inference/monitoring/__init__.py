"""Signal quality, out-of-distribution input and drift, watched while a model runs."""
