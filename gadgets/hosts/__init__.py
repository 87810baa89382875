"""What feeds a stream: files, sockets, Gadgetron and clusters."""
