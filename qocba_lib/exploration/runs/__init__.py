"""Letting an explorer walk: for a fixed budget, or until the answer is known."""
