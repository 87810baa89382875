"""MRI mathematics on tensors: transforms, encoding, calibration, masks and metrics."""
