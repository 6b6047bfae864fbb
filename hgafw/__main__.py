"""`python -m hgafw` is the `hgafw` command."""

from hgafw.cli.main import main

raise SystemExit(main())
