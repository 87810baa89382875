"""The parts of the buffer gadget: lines, their grid, frames, references and placement."""
