"""The kinds of evaluation that `eegops evaluate` runs, and the result that they share."""
