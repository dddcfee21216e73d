"""The demo's problem: a night sky, measured at random by nine nodes, and its picture."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from dsrnode import files
from dsrnode.cluster.defaults import DEMO_NODES
from dsrnode.data.load import Dataset
from dsrnode.data.source import Source
from dsrnode.data.split import write_dataset
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result
from dsrnode.topology import Topology, parse_topology

ROWS_PER_NODE = 180  # all nodes' rows recover the picture with room to spare, and one node's do not
WIDTH, HEIGHT = 64, 64
_STAR_FRACTION = 0.012  # of the pixels; more stars would need more rows
_STAR_BRIGHTNESS = 0.3, 0.9
_ZOOM = 5
_MARGIN, _CAPTION, _CAPTION_GAP, _FONT_SIZE = 14, 34, 8, 15  # in pixels
_BACKGROUND = "#0b1026"


@dataclass(frozen=True, eq=False)
class DemoProblem:
    matrix: Array
    measurements: Array
    truth: Array
    topology: Topology

    @property
    def introduction(self) -> str:
        return (
            f"{DEMO_NODES} nodes on a ring each hold {ROWS_PER_NODE} random measurements "
            f"of a picture of {self.truth.size:,} pixels."
        )

    def write(self, directory: Path) -> Source:
        return write_dataset(Dataset(self.matrix, self.measurements), directory)

    def judge(self, result: Result, out: Path) -> None:
        """Give the result its error against the original, and draw it."""
        if result.x is None:
            return
        result.error = float(np.linalg.norm(result.x - self.truth) / np.linalg.norm(self.truth))
        own_rows, own_b = self.matrix[:ROWS_PER_NODE], self.measurements[:ROWS_PER_NODE]
        alone = own_rows.T @ np.linalg.solve(own_rows @ own_rows.T, own_b)
        panels = {
            "The original": self.truth,
            "One node alone (least squares)": np.abs(alone) / np.abs(alone).max(),
            f"{DEMO_NODES} nodes together: {result.status}, error {result.error:.0e}": result.x,
        }
        with files.atomic_write(out) as file:
            _side_by_side(panels).save(file, "PNG")


def check_picture_path(out: Path) -> None:
    if out.suffix.lower() != ".png":
        raise InputError(f"{out}: the picture is a PNG. End its name with .png.")


def make_problem() -> DemoProblem:
    random = np.random.default_rng(0)
    truth = _night_sky(random).ravel()
    rows = DEMO_NODES * ROWS_PER_NODE
    matrix = random.standard_normal((rows, truth.size)) / np.sqrt(rows)
    return DemoProblem(matrix, matrix @ truth, truth, parse_topology(f"ring:{DEMO_NODES}"))


def _night_sky(random: np.random.Generator) -> Array:
    """Mostly black, and so sparse: a ringed planet, a crescent and stars."""
    image = Image.new("L", (WIDTH, HEIGHT))
    pen = ImageDraw.Draw(image)
    pen.ellipse((5, 5, 21, 21), fill=255)
    pen.ellipse((9, 3, 24, 19), fill=0)
    pen.ellipse((27, 30, 49, 52), outline=200)
    pen.arc((17, 36, 59, 47), start=-22, end=202, fill=140)
    for x, y in ((48, 12), (10, 52), (34, 19)):
        pen.line((x - 2, y, x + 2, y), fill=170)
        pen.line((x, y - 2, x, y + 2), fill=170)
        pen.point((x, y), fill=255)
    sky = np.asarray(image) / 255
    stars = random.random(sky.shape) < _STAR_FRACTION
    return np.asarray(sky + (stars & (sky == 0)) * random.uniform(*_STAR_BRIGHTNESS, sky.shape))


def _side_by_side(panels: dict[str, Array]) -> Image.Image:
    size = (WIDTH * _ZOOM, HEIGHT * _ZOOM)
    step = size[0] + _MARGIN
    sheet = Image.new("RGB", (len(panels) * step + _MARGIN, size[1] + _MARGIN + _CAPTION), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(_FONT_SIZE)
    for number, (caption, pixels) in enumerate(panels.items()):
        grey = Image.fromarray(
            (pixels.clip(0, 1) * 255).round().astype(np.uint8).reshape(HEIGHT, WIDTH)
        )
        coloured = ImageOps.colorize(grey, _BACKGROUND, "#fff6d5", mid="#5f9be0")
        left = _MARGIN + number * step
        sheet.paste(coloured.resize(size, Image.Resampling.NEAREST), (left, _MARGIN))
        pen.text((left, size[1] + _MARGIN + _CAPTION_GAP), caption, fill="#222222", font=font)
    return sheet
