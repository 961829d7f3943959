"""`python -m dualporosity` is the `dualporosity` command."""

import sys

from dualporosity.cli.main import main

sys.exit(main())
