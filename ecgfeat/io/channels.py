"""Which of a file's channels are ECG leads."""

import re
from collections import Counter
from collections.abc import Sequence

from ecgfeat.io.container import Channel
from ecgfeat.io.units import COUNTS, millivolts_per
from ecgfeat.recording.leads import standard_name

_ECG = re.compile(r"e[ck]g|^(lead|(mod\.?)?m?v\d?r?|mcl\d?|(cm|cc|cs|ml|d)\d+|[ae]-?[si]|v\d-v\d)$|^lead\b")
_OTHER_SIGNAL = re.compile(
    r"(?<![a-z])(eeg|emg|eog|eda|gsr|scg|pcg|ppg|abp|art|nibp|bp|pap|cvp|icp|co2|s[ap]o2|sv|hr|rr|loc|roc|leg|chin"
    r"|(pleth|resp|puls|press|temp|therm|flow|airflow|nasal|thor|abdo|snor|sound|acc|gyro|position|light|batter"
    r"|label|class|r?.?peak|quality|flag|status|trigger|marker|event|annot|pace|heart.?rate)[a-z]*)(?![a-z])"
    r"|^(fp[12z]|af\d|f[z\d]|[cpo]z|t[3-8]|p[3478]|o[12])\b|^(c[34z]|e[12])\s*[-:]\s*[am][12]$"
)


def is_ecg_name(name: str) -> bool:
    return standard_name(name) is not None or bool(_ECG.search(name.strip().lower()))


def ecg_channels(channels: Sequence[Channel]) -> list[int]:
    """Indices of the voltages that are not named as another signal."""
    names = {index: (channel.name or "").lower() for index, channel in enumerate(channels)}
    voltages = [index for index, channel in enumerate(channels) if _may_be_voltage(channel)]
    others = [index for index in voltages if _OTHER_SIGNAL.search(names[index])]
    kept = [index for index in voltages if index not in others]
    if not others:
        return kept
    # Among other voltages, as in a sleep study, an unknown name is not likely an ECG, and C3 and C4 are on the scalp.
    has_chest_leads = "c1" in names.values()
    named = [i for i in kept if is_ecg_name(names[i]) and (has_chest_leads or names[i] not in ("c3", "c4"))]
    return named or kept


def at_commonest_rate(channels: Sequence[Channel], indices: Sequence[int]) -> list[int]:
    counts = Counter(channels[index].fs for index in indices)
    rate = max(counts, key=lambda fs: (counts[fs], fs or 0))
    return [index for index in indices if channels[index].fs == rate]


def _may_be_voltage(channel: Channel) -> bool:
    if channel.unit in (None, COUNTS) or millivolts_per(channel.unit or "") is not None:
        return True
    # A lead in an unknown unit is kept, so that the user is asked for the unit.
    name = channel.name or ""
    return is_ecg_name(name) and name.strip().upper() not in ("X", "Y", "Z")
