"""The command line, with every mesh and frame above 20 cells or points counted as large."""

import sys

from femmbe.cli.main import main
from femmbe.domain import slices
from femmbe.output import paraview

slices.LARGE = paraview.LARGE = 20
sys.exit(main())
