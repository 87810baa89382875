"""Where numerical work runs: devices, cores and batches."""
