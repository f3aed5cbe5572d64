"""`python -m privkf_ros` is the `privkf` command."""

import sys

from privkf_ros.cli.main import main

sys.exit(main())
