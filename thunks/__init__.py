"""Say what a thunk is, and force a graph of them."""
