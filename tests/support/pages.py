"""Small reports, and the data inside them."""

import base64
import io
import json
import re

import numpy as np
import pandas as pd
from PIL import Image

from tbd_torch.reports.footage import Footage
from tbd_torch.reports.page import Facts, write_report


def straight(particle, frames, start, velocity, **columns):
    y, x = (start + np.outer(np.arange(len(frames)), velocity)).T
    return pd.DataFrame({"frame": frames, "particle": particle, "y": y, "x": x, **columns})


def write(path, table, residuals, facts=None, *, raw=None, first_frame=0, **options):
    footage = Footage(residuals.shape, None, first_frame)
    for frame, residual in zip(residuals if raw is None else raw, residuals, strict=True):
        footage.add(frame, residual, 1.0)
    write_report(path, table, footage, facts or Facts("movie.tif"), psf_sigma=(1, 1), **options)
    return path


def picture_of(url):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))))


def data_of(path):
    found = re.findall(r'id="(\w+)-json">(.*?)</script>', path.read_text(encoding="utf-8"))
    return {name: json.loads(text) for name, text in found}
