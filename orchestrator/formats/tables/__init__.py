"""Reads links and demands from tables: CSV and other delimited text, edge lists and workbooks."""
