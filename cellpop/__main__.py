"""`python -m cellpop`, for where the `cellpop` command is not on the PATH."""

from cellpop._api.cli import main

main()
