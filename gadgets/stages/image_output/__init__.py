"""Turns reconstructions into MRD images: grid, orientation, scale and labels."""

from gadgets.stages.image_output.gadget import ImageOutputGadget

__all__ = ["ImageOutputGadget"]
