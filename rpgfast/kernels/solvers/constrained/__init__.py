"""What `auto` turns to for a constraint or a composite penalty."""
