"""Trajectories that come in a file of their own, for arrays of samples and for MRD scans."""
