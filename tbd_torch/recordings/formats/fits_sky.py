"""Where a FITS header puts its pixels on the sky: section 8 of the FITS 4.0 standard."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from tbd_torch.extras import require
from tbd_torch.recordings.formats.fits_times import Header

# Every longitude that the standard names, whether or not it is one on the sky.
_LONGITUDE = re.compile(r"RA--|[A-Z]LON|[A-Z]{2}LN")


@dataclass(frozen=True)
class HeaderSky:
    """A `Sky` that reads its WCS when it is used, since building one is slow."""

    path: Path
    extension: int
    column: int | None = None  # from 1, if the frames are a table's column

    def __call__(self, pixels: Float[np.ndarray, "rows 2"]) -> Float[np.ndarray, "rows 2"]:
        fits, wcs, coordinates = (
            require(f"astropy.{name}", "fits", "A WCS")
            for name in ("io.fits", "wcs", "coordinates")
        )
        # Astropy warns of each old-fashioned card that it mends.
        with warnings.catch_warnings(action="ignore"), fits.open(self.path) as hdus:
            header = hdus[self.extension].header
            if self.column is None:
                system = wcs.WCS(header, hdus, naxis=2)
            else:
                system = wcs.WCS(header, keysel=["binary"], colsel=[self.column], naxis=2)
            degrees = system.all_pix2world(pixels[:, ::-1], 0)[:, [system.wcs.lng, system.wcs.lat]]
            frame = _frame(system.wcs, coordinates)
            position = coordinates.SkyCoord(*degrees.T, unit="deg", frame=frame).icrs
        return np.column_stack([position.ra.deg, position.dec.deg])


def has_sky(header: Header, column: int | None = None) -> bool:
    keys = [f"CTYPE{axis}" if column is None else f"{axis}CTYP{column}" for axis in (1, 2)]
    return any(_LONGITUDE.match(str(header.get(key, ""))) for key in keys)


def _frame(system: Any, coordinates: Any) -> Any:
    """Astropy's own choice goes by RADESYS alone, and so takes an ecliptic for an equator."""
    kind, basis = system.ctype[system.lng][:4], system.radesys.strip()
    if kind in ("GLON", "SLON"):
        return "galactic" if kind == "GLON" else "supergalactic"
    if kind not in ("RA--", "ELON") or basis not in ("ICRS", "FK5", "FK4", "FK4-NO-E"):
        name = f"RADESYS={basis}" if kind in ("RA--", "ELON") else kind
        raise ValueError(f"its frame of reference, {name}, is not one that is converted to ICRS")
    year = system.equinox if np.isfinite(system.equinox) else 1950 if "FK4" in basis else 2000
    equinox = f"{'B' if 'FK4' in basis else 'J'}{year}"
    if kind == "ELON":
        return coordinates.BarycentricMeanEcliptic(equinox=equinox)
    frames = {"FK5": coordinates.FK5, "FK4": coordinates.FK4, "FK4-NO-E": coordinates.FK4NoETerms}
    return "icrs" if basis == "ICRS" else frames[basis](equinox=equinox)
