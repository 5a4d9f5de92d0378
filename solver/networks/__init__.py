"""A model, and how to read one."""
