"""From a recording to a set of plants, and from that set to a certified controller."""
