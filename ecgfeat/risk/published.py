"""Cut-offs from the literature."""

from types import MappingProxyType
from typing import NamedTuple


class PublishedCutoff(NamedTuple):
    """High risk is ``marker <direction> value``."""

    direction: str
    value: float
    unit: str
    source: str


_PALACIOS = "Palacios et al., Sci Rep 2021"
_RIZAS = "Rizas et al., Arrhythm Electrophysiol Rev 2016"
_OTHER_SCALE = "The scale of the original software is unknown: this value may not carry over to ecgfeat's."

PUBLISHED_CUTOFFS = MappingProxyType(
    {
        "prd_scd": PublishedCutoff(
            ">", 1.33, "deg", f"{_PALACIOS}: PRSA recipe, sudden cardiac death in heart failure."
        ),
        "prd_pfd": PublishedCutoff(">", 1.31, "deg", f"{_PALACIOS}: PRSA recipe, pump failure death; also the median."),
        "prd_cardiac": PublishedCutoff(">", 1.32, "deg", f"{_PALACIOS}: PRSA recipe, cardiac death in heart failure."),
        "prd_haar": PublishedCutoff(">=", 4.16, "deg", f"{_RIZAS}: death after infarction. {_OTHER_SCALE}"),
        "prd_wavelet": PublishedCutoff(">=", 5.75, "deg²", f"{_RIZAS}: death after infarction. {_OTHER_SCALE}"),
        "iaa": PublishedCutoff(">=", 3.7, "µV", f"{_PALACIOS}, after Monasterio et al. 2012. {_OTHER_SCALE}"),
        "turbulence_slope": PublishedCutoff("<=", 2.5, "ms/RR", f"{_PALACIOS}."),
        "lvef": PublishedCutoff("<=", 35, "%", f"{_PALACIOS}."),
        "nt_probnp": PublishedCutoff(">", 1000, "pg/mL", f"{_PALACIOS}, after the MUSIC study."),
    }
)
