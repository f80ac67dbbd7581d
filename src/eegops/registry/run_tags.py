"""The tags that eegops gives a run, and reads back."""

KIND_TAG = "eegops.kind"
BUNDLE_TAG = "eegops.bundle"
MODEL_TAG = "eegops.model_id"
CURVE_TAG = "eegops.validation_curve"
PARENT_TAG = "mlflow.parentRunId"
DESCRIPTION_TAG = "mlflow.note.content"

# A search for runs by it finds ours alone, and leaves out the many trials of their searches.
NOT_A_TRIAL = f"tags.`{KIND_TAG}` != 'trial'"
