"""The default loss. TensorFlow is imported inside functions, so listing families stays quick."""

from collections.abc import Callable
from typing import Any

# The label of a step that takes no part in the loss or the accuracy.
UNLABELLED = -1

# From a network's outputs, the labels and the label smoothing to a scalar.
Loss = Callable[[Any, Any, Any], Any]


def class_logits(outputs: Any) -> Any:
    """Get a logit for each class from a network's first output. A single one is a sigmoid's."""
    from keras import ops

    logits = outputs[0] if isinstance(outputs, list | tuple) else outputs
    if logits.shape[-1] == 1:
        return ops.concatenate([logits * 0, logits], axis=-1)
    return logits


def cross_entropy(outputs: Any, labels: Any, smoothing: Any) -> Any:
    """Average the cross-entropy over windows, or over the labelled steps of a sequence model."""
    import tensorflow as tf

    logits = class_logits(outputs)
    labels, classes = tf.reshape(labels, logits.shape[:-1]), logits.shape[-1]
    target = tf.one_hot(labels, classes) * (1 - smoothing) + smoothing / classes
    log_likelihoods = tf.reduce_sum(target * tf.nn.log_softmax(logits), axis=-1)
    if labels.shape.rank == 1:
        return -tf.reduce_mean(log_likelihoods)
    labelled = tf.cast(labels != UNLABELLED, tf.float32)
    return -tf.reduce_sum(labelled * log_likelihoods) / tf.maximum(tf.reduce_sum(labelled), 1)
