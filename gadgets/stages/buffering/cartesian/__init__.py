"""The layout of scans whose lines are rows of a grid."""
