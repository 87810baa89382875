"""The MRD client."""
