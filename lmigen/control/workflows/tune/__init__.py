"""Tuning a tracking loop from a recording: choose a model, write a design with `[tuning]`, and run the main job."""
