"""The default method: `loop` runs it, and each other file is one device."""
