"""Every kind of scan, beyond the examples in data/made."""

import gzip
import shutil
import struct

import h5py
import numpy as np
import pytest
import tifffile
from helpers import DISK, ROOT, first, last, result
from PIL import Image, PngImagePlugin
from sample_scans import HEADER, IMAGE, image, read, table
from scipy.io import savemat

from femmbe import InputError

WIDE = np.sin(np.arange(56).reshape(7, 8) ** 2.0)
LIST = [(i, 6 - j, WIDE[j, i]) for j in range(7) for i in range(8)]
AXES = table([(3 - j / 2, *row) for j, row in enumerate(WIDE)], ";")
TOP = ";".join(map(str, np.arange(8) / 4)) + "\n"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("x,y,z,flag\n" + table([(*row, "good") for row in LIST], ","), {}),
        (table([("p", *row, "a,b") for row in LIST], "\t"), {}),
        (table([(*row, "ok") for row in LIST]), {}),
        (
            "X (um);Y (um);Phase (deg);Height (um)\n"
            + table([(x, y, 7, z) for x, y, z in LIST], ";"),
            {},
        ),
        (table([(x, y, 7, z) for x, y, z in LIST]), {"layout": "xyz", "channel": "3"}),
        (";" + TOP + AXES, {}),
        ("y\\x;" + TOP + AXES, {}),
        ((TOP + AXES).replace(";", " "), {}),
        ("8;" + TOP + AXES, {"layout": "axes"}),
        ("x (nm),y (nm),z (um)\nfirst,second,third\n" + table(LIST, ","), {}),
        (
            HEADER.replace("Z", "Amplitude")
            + table(-WIDE)
            + HEADER.replace("s: nm", "s: um")
            + table(WIDE),
            {},
        ),
        ("# x-pixels = 8\n# y-pixels = 7\n# z-unit = um\n# Start of Data:\n" + table(WIDE), {}),
    ],
    ids=range(12),
)
def test_tables_of_any_kind_give_the_same_image(text, keys, tmp_path):
    np.testing.assert_allclose(image(read(tmp_path, text, **keys)), WIDE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n" + table([row[:2] for row in LIST], ","), "no column of heights"),
        ("x,y,Phase\n" + table(LIST, ","), "no channel of heights, only 0: 'Phase'"),
        ("x y z[V]\n" + table(LIST), "'z' in V"),
        ("x,y,a,b\n" + table([(*row, 1) for row in LIST], ","), r"set initial\.channel"),
        (table([(*row, 1) for row in LIST]), r"initial\.layout"),
        (table(WIDE.reshape(-1, 2)), r"initial\.layout"),
        ("8;" + TOP + AXES, r'initial\.layout to "axes"'),
        ("x,z\n#DIV/0!,1\n" + table(enumerate(WIDE[0]), ","), "'#div/0!' is not a number"),
        ("\0\n" + table(WIDE), "NUL|not supported"),
        ("# x-pixels = 8\n# y-pixels = 9\n" + table(WIDE), "header says 8 × 9"),
    ],
    ids=range(10),
)
def test_what_is_ambiguous_is_asked_about(text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Scan size: 5 um\n" + table(WIDE), "'Scan size: 5 um' is not used"),
        (table(WIDE) + "\n" + table(WIDE), "2 equal tables"),
        (table(np.where(WIDE > 0.9, -9999, WIDE)), "lie far off, at -9999"),
        (2 * (HEADER + table(WIDE)), "initial.channel chooses among"),
        (table([(j, *row) for j, row in enumerate(WIDE)]), "first column rises evenly"),
    ],
    ids=range(5),
)
def test_what_is_not_used_is_warned_of(text, words, tmp_path, caplog):
    read(tmp_path, text)
    assert words in caplog.text


def test_a_profile_with_uneven_points_is_a_line(tmp_path):
    x = np.linspace(0, 1, 200) ** 1.2 * 4
    (tmp_path / "a.txt").write_text(
        "x  y\n[um] [nm]\n" + table(zip(x, 1e3 * np.sin(x), strict=True))
    )
    film = first(domain={}, initial={"file": tmp_path / "a.txt"})
    np.testing.assert_allclose(film.height, np.sin(film.points[0] - 0.01), atol=1e-2)
    with pytest.raises(InputError, match="a profile needs a line"):
        first(domain=DISK, initial={"file": tmp_path / "a.txt"})


def test_named_arrays(tmp_path):
    arrays = {"x": np.arange(4) / 2, "y": np.arange(3) / 4, "z": IMAGE[::-1].T, "phase": IMAGE.T}
    np.savez(tmp_path / "a.npz", **arrays)
    savemat(tmp_path / "a.mat", arrays)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
    (tmp_path / "a.h5.gz").write_bytes(gzip.compress((tmp_path / "a.h5").read_bytes()))
    for name in ("a.npz", "a.mat", "a.h5.gz"):
        relief = read(tmp_path, None, name)
        assert (image(relief) == IMAGE).all() and relief.size == (2, 0.75)
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.update({"one": IMAGE, "two": -IMAGE})
        file.create_dataset("huge", (10**5, 10**5), "f4", chunks=True)
    with pytest.raises(InputError, match=r"set initial\.channel"):
        read(tmp_path, None, "b.h5")
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path, None, "b.h5", channel="huge")
    assert (image(read(tmp_path, None, "b.h5", channel="two")) == -IMAGE).all()


def test_pictures(tmp_path):
    counts, keys = (1000 * (IMAGE + 8)).astype("u2"), PngImagePlugin.PngInfo()
    for key, value in {
        "XReal": 2,
        "YReal": 1,
        "XYUnit": "um",
        "ZMin": -8,
        "ZMax": 57.535,
        "ZUnit": "um",
    }.items():
        keys.add_text(f"Gwy::{key}", str(value))
    Image.fromarray(counts).save(tmp_path / "a.png", pnginfo=keys)
    np.testing.assert_allclose(image(read(tmp_path, None, "a.png")), IMAGE)
    tifffile.imwrite(
        tmp_path / "a.tif", IMAGE[::-1], compression="lzw", extratags=[(274, "H", 1, 4)]
    )
    assert (image(read(tmp_path, None, "a.tif")) == IMAGE).all()
    Image.new("1", (20_000, 20_000)).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path, None, "a.png")
    Image.new("RGB", (4, 4), "red").save(tmp_path / "a.png")
    with pytest.raises(InputError, match="colour"):
        read(tmp_path, None, "a.png")


def test_imagejs_calibration_and_its_unit_for_y(tmp_path):
    counts = (4 * IMAGE + 100).astype("u2")
    keys = {"unit": "um", "yunit": "nm", "cf": 0, "c0": -25e3, "c1": 250, "vunit": "nm"}
    tifffile.imwrite(tmp_path / "a.tif", counts, imagej=True, resolution=(2, 0.01), metadata=keys)
    relief = read(tmp_path, None, "a.tif")
    np.testing.assert_allclose(image(relief), IMAGE)
    assert relief.size == pytest.approx((2, 0.3))


def test_asylums_channels_have_clean_names(tmp_path):
    """Igor's binary wave of version 5, with old letters after the end of each label."""
    layers = np.stack([IMAGE[::-1] + 90, 1e-6 * IMAGE[::-1]]).astype("<f4").tobytes()
    names = (b"", b"PhaseTrace\0ace\xfe", b"HeightTrace\0race")
    wave = bytearray(320)
    struct.pack_into("<ih8xh4s", wave, 12, 24, 2, 1, b"scan")
    struct.pack_into("<4i8d4s4s4s", wave, 68, 4, 3, 2, 0, *[1e-6] * 4, *[0] * 4, b"m", b"m", b"m")
    head = struct.pack("<hh15i", 5, 0, 320 + len(layers), *[0] * 9, 96, 0, 0, 0, 0)
    labels = b"".join(name.ljust(32, b"\0") for name in names)
    (tmp_path / "a.ibw").write_bytes(head + wave + layers + labels)
    np.testing.assert_allclose(image(read(tmp_path, None, "a.ibw")), IMAGE, rtol=1e-6)
    with pytest.raises(InputError, match=r"'PhaseTrace'.*'HeightTrace'"):
        read(tmp_path, None, "a.ibw", channel="Other")


@pytest.mark.parametrize("name", ["hdf5-axes-first.h5", "gwyddion-mask.gwy", "tiff-lzw.tif"])
def test_a_scan_is_known_by_its_content(name, tmp_path):
    for new in (name, "a.0042"):
        shutil.copy(ROOT / "tests/data/made/heights" / name, tmp_path / new)
    assert (read(tmp_path, None, name).heights == read(tmp_path, None, "a.0042").heights).all()


def test_a_nanosurf_file(tmp_path):
    """Its lines run from the bottom up."""
    keys = {"Frame": "Scan forward", "Points": 4, "Lines": 3, "SaveMode": "Binary", "SaveBits": 16}
    keys |= {
        "SaveSign": "Signed",
        "SaveOrder": "Intel",
        "Dim2Name": "Z-Axis",
        "Dim2Min": -32.768e-6,
    }
    keys |= {"Dim0Range": 2e-6, "Dim1Range": 1e-6, "Dim2Range": 65.536e-6}
    lines = ["[DataSet]", "GroupCount=1", "Gr0-Count=1", "Gr0-Ch0=DataSet-0:0", "[DataSet-Info]"]
    lines += [
        "Date=01-02-2026",
        "Time=10:00:00",
        "[DataSet-0:0]",
        *(f"Dim{i}Unit=m" for i in range(3)),
    ]
    lines += [*(f"{key}={value}" for key, value in keys.items()), "Padding=" + "a" * 9000, "", "#!"]
    (tmp_path / "a.nid").write_bytes(
        "\r\n".join(lines).encode() + (1000 * IMAGE[::-1]).astype("<i2").tobytes()
    )
    np.testing.assert_allclose(image(read(tmp_path, None, "a.nid")), IMAGE, atol=1e-9)


@pytest.mark.parametrize(
    "domain",
    [
        {"size": [3, 2], "origin": [-1, 5], "cells": [4, 3], "degree": 3},
        {"shape": "sphere", "cell_size": 0.7, "degree": 3},
        {"outline": [[0, 0], [2, 0], [2, 2], [1, 1], [0, 2]], "degree": 3},
    ],
    ids=["box", "sphere", "graded"],
)
def test_a_frame_starts_the_next_run_where_it_ended(domain, tmp_path):
    series = result(tmp_path, domain=domain, time__end=0.01).series
    initial = {"file": tmp_path / "frames/frame-00001.vtu"}
    film = first(domain={"degree": 3}, initial=initial)
    found = film.energy, film.roughness, film.mean_height
    assert found == pytest.approx(
        [series[n][-1] for n in ("energy", "roughness", "mean_height")], rel=1e-7
    )
    finer = last(domain=domain | {"refine": 1}, initial=initial, time={"end": 1e-30})
    assert finer.roughness == pytest.approx(film.roughness, rel=1e-4)
