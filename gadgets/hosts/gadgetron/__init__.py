"""Our chain as a node that Gadgetron launches."""
