"""What kind of image a channel is, such as "ct" or "fluorescence", as far as its file says.

Auto treats each kind in its own way, so a wrong kind does harm. Nothing here looks at pixels.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from napari_histeq.io.picture import Channel

# The values of DICOM's Modality tag (PS3.3 C.7.3.1.1.1).
_MODALITIES = {
    "ct": ("CT",),
    "xray": ("CR", "DX", "MG", "XA", "RF", "RG", "IO", "PX", "BMD", "RTIMAGE"),
    "mr": ("MR",),
    "pet": ("PT", "NM", "ST"),
    "ultrasound": ("US", "IVUS"),
    "photo": ("OP", "XC", "ES", "DMS"),
}
# How OME, Zeiss, Leica, Nikon and their users name transmitted light and fluorescence.
_TRANSMITTED = (
    r"bright ?field|bf|tl|td|tld|^trans$|transmitted|transmission|transmit ?detector|t ?pmt|esid"
    r"|chd|dic|di ?contrast|phase ?contrast|ph[1-3]|hoffman ?modulation"
)
_FLUORESCENT = (
    r"(epi|auto|multi ?photon)? ?fluo(rescence)?|dapi|hoechst|fitc|tritc|[emt]?[bcgry]fp|cy[2-7]"
    r"|mcherry|(td)?tomato|dsred|alexa ?(fluor)?|af[3-7]\d\d|atto|texas ?red|rhodamine|draq5"
    r"|phalloidin|(mito|lyso) ?tracker"
)


def with_modality(channel: Channel, modality: str, is_localizer: bool, is_color: bool) -> Channel:
    """Give a DICOM channel the kind that its Modality tag stands for."""
    kind = next((kind for kind, codes in _MODALITIES.items() if modality in codes), "")
    if not kind:
        return channel
    if is_color and kind not in ("photo", "ultrasound"):
        return channel  # a screenshot or a rendering, which does not hold the scanner's values
    if kind == "ct" and is_localizer:
        return replace(channel, kind="xray", kind_source="the DICOM image type LOCALIZER")
    return replace(channel, kind=kind, kind_source=f"the DICOM modality {modality}")


def with_light(channel: Channel, terms: Iterable[str | None] = ()) -> Channel:
    """Mark a microscope's channel as brightfield or fluorescence, if its description says so.

    `terms` are what the file gives as the channel's contrast method, illumination or dye.
    The channel's name counts too. Transmitted light comes first, since microscopes call every
    channel that is lit by a laser "fluorescence".
    """
    described = [(f"the channel's description '{term}'", term) for term in terms if term]
    described.append((f"the channel's name '{channel.name}'", channel.name))
    for source, text in described:
        if _has_word(text, _TRANSMITTED) and not _has_word(text, _FLUORESCENT):  # "td Tomato"
            return replace(channel, kind="brightfield", kind_source=source)
    for source, text in described:
        if _has_word(text, _FLUORESCENT):
            return replace(channel, kind="fluorescence", kind_source=source)
    return channel


def _has_word(text: str, words: str) -> bool:
    spaced = re.sub(r"[_-]", " ", text)
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", spaced, re.I))


def with_wavelengths(
    channels: Sequence[Channel], emissions: Sequence[float | None]
) -> list[Channel]:
    """Mark the channels that have no kind yet by their emission wavelengths, in nanometres.

    A channel that emits is fluorescence. One that does not, beside others that do, is the
    transmitted light. If no channel has a wavelength, the file says nothing.
    """
    marked = []
    for channel, emission in zip(channels, emissions, strict=True):
        if channel.kind or not any(emissions):
            marked.append(channel)
        elif emission:
            source = f"the channel's emission wavelength of {emission:.0f} nm"
            marked.append(replace(channel, kind="fluorescence", kind_source=source))
        else:
            source = "the channel's lack of a wavelength, which the other channels have"
            marked.append(replace(channel, kind="brightfield", kind_source=source))
    return marked
