"""Backgrounds: where the events fall that no other triggered."""
