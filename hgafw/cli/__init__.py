"""The `hgafw` command: one thin module per subcommand."""
