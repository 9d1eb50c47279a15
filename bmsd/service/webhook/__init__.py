"""Posting the start and the end of each alarm to a URL."""
