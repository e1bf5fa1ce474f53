"""Brings what the ranks have done into the result file."""
