"""The filter and the smoother: tensors in, tensors out."""
