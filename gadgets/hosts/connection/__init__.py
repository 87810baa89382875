"""What both ends of an MRD connection share."""
