"""The functions that `gadgets.__all__` offers, and what they share with the commands."""
