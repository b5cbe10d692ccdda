"""The controller process of a live lab."""
