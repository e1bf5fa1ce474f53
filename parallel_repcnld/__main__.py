import sys

from parallel_repcnld.cli.main import main

sys.exit(main())
