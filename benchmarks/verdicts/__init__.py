"""Whether `lmigen.solve` tells the truth: a seed → a problem with a known answer → its disguise → a judged verdict."""
