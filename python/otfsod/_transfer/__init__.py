"""Files over packets: cut into pieces that each say where they belong, and put back together."""
