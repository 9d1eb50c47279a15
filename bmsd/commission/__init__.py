"""Connecting a new pack: `bmsd inspect` surveys what is there, and `bmsd init` drafts its pack file."""
