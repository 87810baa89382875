"""The `csmri` command, one small module a subcommand."""
