"""The record of a synthesis: its storage, its checksums, its recheck, and the one place that words its claims."""
