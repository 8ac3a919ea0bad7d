"""Seeded hard designs, judged by means that share no code with lmigen's certificate."""
