"""`lmigen inspect`: describe a recording, select a model structure, and recommend a design to start from."""
