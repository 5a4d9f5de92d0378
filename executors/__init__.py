"""Run one thunk somewhere."""
