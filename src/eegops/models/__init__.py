"""Model families, and the `Family` and `Sampler` classes through which training uses them."""
