import runpy
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "learned_psf.py"


def test_a_users_own_psf_learns_the_ghost_and_tracks_better():
    psf, before, after = runpy.run_path(EXAMPLE)["main"](steps=20)
    image = psf.image().detach()
    middle = len(image) // 2
    assert image[middle, middle + 2] > 3 * image[middle, middle - 2]
    assert after < 0.7 * before
