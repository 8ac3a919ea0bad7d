"""Mutation testing of the checkers."""
