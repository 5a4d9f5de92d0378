"""One module for each command, imported only when that command is chosen.

A command is a row of `cli.COMMANDS` and a module of the same name, which has

- a docstring, which is its help and ends in an example;
- `add_arguments(parser)`;
- `run(args) -> int`, the exit status. It raises what goes wrong, and `cli.main` prints it.

Heavy imports belong inside `run`, so that `--help` stays instant.
"""
