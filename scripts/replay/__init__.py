"""Cleared periods, replayed in ANDES and TOPS."""
