"""Reads a series of traffic matrices from one file, a folder or an archive."""
