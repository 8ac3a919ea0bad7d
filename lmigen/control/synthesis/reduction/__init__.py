"""Order reduction: from a certified controller to one with fewer states, which has a certificate of its own."""
