"""The `wavegrad-tf` command. Each subcommand parses, calls the library and prints."""
