"""Where each file lives, and fetching it."""

import os
from pathlib import Path
from typing import NamedTuple

from spatreg.errors import DatasetError

BASE_URL = "https://raw.githubusercontent.com"


class Source(NamedTuple):
    """A file pinned to one commit of a public repository."""

    commit: str
    path: str
    sha256: str


SOURCES = {
    "slovenia194.RData": Source(
        "dill/spatcorr-messup/14c116932ab21ff6cb41d468809c1568322610af",
        "dat.RData",
        "9dd67b39a4a48d2d1310fbe5d9fadeee03d2157c2a65d6199d67a429370ef342",
    ),
    "slovenia.RData": Source(
        "DouglasMesquita/RASCO/9bd729da0145e5af33a2d884d2f40a0f6f0a8f96",
        "data/slovenia.RData",
        "0a56de8e935407bac4303e2ef622962916b44ce603c364c0dc6817bfae59d54a",
    ),
    "scotland.RData": Source(
        "spatialstatisticsupna/REMC_confounding_article/e1b68edf6707586b0ac9f6cd3d78e2a98b845f8a",
        "Data/Scotland_lip_cancer.Rdata",
        "2a9b3bf15c4325583c0c72649b247d93f12f2b40aa12656bbc95d23f0a3f263a",
    ),
    "infant.txt.gz": Source(
        "cran/ngspatial/f6372a2106ac813a106d4cb9be44e2ea13ae6780",
        "data/infant.txt.gz",
        "d22901562f6df7f0a2d84f6ebd81f4f4da28e00943e71bcd46085d99bc6ad7ca",
    ),
    "infant_adjacency.rda": Source(
        "cran/ngspatial/f6372a2106ac813a106d4cb9be44e2ea13ae6780",
        "data/A.rda",
        "c2312b6d5742680b40a57b98b36127d9a61b9b11ce1a0616184abcc9b93d2d05",
    ),
    "moss.rda": Source(
        "USEPA/spmodel/7668ff9757bdc0ec301a1e4841bbbf8fa7171f87",
        "data/moss.rda",
        "d772f43a4adcde6325ac08a84f2210cd68b4f0ffd9fe88129823689be68c18ac",
    ),
    "moose.rda": Source(
        "USEPA/spmodel/7668ff9757bdc0ec301a1e4841bbbf8fa7171f87",
        "data/moose.rda",
        "454e4c300142f5d77d9a7abe65f77a7041d6836ee2751994d47ca161fe4d75a0",
    ),
    "weed.RData": Source(
        "cran/gcKrig/5ba8e0a2673619dd727a0c4a409c4be443d70d4c",
        "data/Weed95.RData",
        "6c658f2baeadd91977fb2b8da5a361e6af621143e6e9822ac8d9b428be67e732",
    ),
    "satellite.RData": Source(
        "finnlindgren/heatoncomparison/32a64d27fad5b3acf95c73b8ca9d9cc035219769",
        "Data/AllSatelliteTemps.RData",
        "876bb415454e39d164f7cedd066a73d9ee787267bf7f7b2a8caecf061f8f30c5",
    ),
}


def fetch(file: str) -> Path:
    """The local path of a source file whose checksum is right."""
    import pooch

    source = SOURCES[file]
    address = f"{BASE_URL}/{source.commit}/{source.path}"
    if folder := os.environ.get("SPATREG_DATA"):
        path = Path(folder, file).expanduser()
        if not path.is_file() or pooch.file_hash(str(path)) != source.sha256:
            problem = "is damaged" if path.is_file() else "is missing"
            raise DatasetError(
                f"SPATREG_DATA is set, but {path} {problem}. Save {address} under that name, or "
                "unset SPATREG_DATA to download it."
            )
        return path
    try:
        cache, downloader = pooch.os_cache("spatreg"), pooch.HTTPDownloader(timeout=30)
        return Path(pooch.retrieve(address, source.sha256, file, cache, downloader=downloader))
    except (OSError, ValueError) as error:
        if (response := getattr(error, "response", None)) is not None:
            cause = f"the server answered {response.status_code}"
        elif "does not match the known hash" in str(error):
            cause = "its checksum is wrong"
        else:
            cause = getattr(error, "strerror", None) or type(error).__name__
        raise DatasetError(
            f"Could not download {address} ({cause}). Try again, or save it as {file} in a folder "
            "and set SPATREG_DATA to that folder."
        ) from error
