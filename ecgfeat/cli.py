"""The `ecgfeat` command. Each command imports what it needs when it runs, so that `--help` answers at once."""

import typer

app = typer.Typer(no_args_is_help=True, add_completion=False)


def main() -> None:
    app()
