"""The protocol of a two-way link. Nothing here reads a clock or a socket: times are arguments."""
