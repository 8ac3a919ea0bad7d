"""Dissipativity analysis: for a given controller, find a storage function, α and the least bound that they certify."""
