"""The `gasp` command."""


def main() -> None:
    from gasp.cli.app import run_command_line

    run_command_line()
