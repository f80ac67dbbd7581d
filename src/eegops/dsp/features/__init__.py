"""Front-end steps that turn windows into features: spectra, transforms, entropies, scalp maps."""
