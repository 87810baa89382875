"""A series of frames as one image of the solver: its operator, its sparsity and its denoisers.

The loop knows images `[batch, set, y, x]`. A series is a batch of one whose second axis runs over
the sets of each frame in turn, so it has one energy, one verdict an iteration and one certificate.
Time is a circle, as in a heartbeat; where it is not, the step from last to first is one more edge.
"""
