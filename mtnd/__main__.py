import sys

from mtnd.cli import main

sys.exit(main())
