"""A formula, and how to read and write one."""
