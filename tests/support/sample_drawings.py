"""Ways to write and mesh small drawings."""

from mpi4py import MPI

import ezdxf
import gdstk
from helpers import case
from PIL import Image

from femmbe.simulation.plan import make_plan


def substrate(**domain):
    return make_plan(case(domain=domain, initial={"noise": 0.1}), MPI.COMM_SELF).substrate


def layout(path, *shapes, unit=1e-6, precision=1e-12):
    library = gdstk.Library(unit=unit, precision=precision)
    top = library.new_cell("TOP").add(*shapes)
    library.add(*top.dependencies(True))
    (library.write_oas if path.suffix == ".oas" else library.write_gds)(path)
    return path


def drawing(path, draw, units=13, fmt="asc"):
    document = ezdxf.new(units=units)
    draw(document.modelspace())
    document.saveas(path, fmt=fmt)
    return path


def mask(path, white):
    Image.fromarray(white).save(path)
    return path
