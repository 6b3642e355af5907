"""Run by pvpython: print what ParaView sees in each of the given files."""

import json
import sys

from paraview import servermanager, simple


def measure(source, time):
    total = simple.IntegrateVariables(source)
    total.UpdatePipeline(time)
    return servermanager.Fetch(total).GetCellData().GetArray(0).GetValue(0)


def facts(path):
    reader = simple.OpenDataFile(path)
    times = list(reader.TimestepValues)
    if not times:
        return {"times": times}
    reader.UpdatePipeline(times[-1])
    # A seam would show as more boundary.
    edges = simple.FeatureEdges(simple.ExtractSurface(reader), FeatureEdges=0, NonManifoldEdges=0)
    return {
        "times": times,
        "fields": reader.PointData.keys(),
        "range": reader.PointData["phi"].GetRange(),
        "area": measure(simple.Tessellate(reader, MaximumNumberofSubdivisions=3), times[-1]),
        "rim": measure(edges, times[-1]),
    }


print(json.dumps([facts(path) for path in sys.argv[1:]]))
