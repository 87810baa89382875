"""The iterative reconstruction gadget and its parts."""
