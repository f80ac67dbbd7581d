"""What readers decided in `eegops review`: how it is stored, and the labels that it gives."""
