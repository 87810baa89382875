"""Simulated scans with their ground truth, in the forms that scanners write."""

from gadgets.tools.simulate.forms import FORMS, Form, simulate
from gadgets.tools.simulate.scan import Scan, read_truth
from gadgets.tools.simulate.settings import Settings

__all__ = ["FORMS", "Form", "Scan", "Settings", "read_truth", "simulate"]
