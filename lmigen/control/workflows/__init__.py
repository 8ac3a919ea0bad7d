"""The jobs that users run: synthesize, tune, judge and study."""
