"""Keep bytes by hash, and remember what each thunk reduced to."""
