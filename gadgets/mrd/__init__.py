"""The MRD (ISMRMRD) format: header, messages, wire codec and files. No torch."""
