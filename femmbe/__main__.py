import sys

from femmbe.cli.main import main

sys.exit(main())
