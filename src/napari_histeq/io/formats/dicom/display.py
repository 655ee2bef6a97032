"""How a frame is to be shown and called: polarity, windows and title (PS3.3 C.11)."""

from collections.abc import Iterator

import numpy as np

from napari_histeq.io.formats.dicom.frames import Frame, as_list
from napari_histeq.io.formats.privacy import is_in_other_script, mentions
from napari_histeq.io.picture import Window

_PATIENT_TAGS = (
    *("PatientName", "OtherPatientNames", "PatientBirthName", "PatientBirthDate"),
    *("PatientID", "OtherPatientIDs", "AccessionNumber"),
)


def is_inverted(frame: Frame) -> bool:
    signs = frame.get("PhotometricInterpretation"), frame.get("PresentationLUTShape")
    return "MONOCHROME1" in signs or "INVERSE" in signs


def windows_of(frame: Frame) -> list[Window]:
    distinct: dict[tuple[float, float], Window] = {}
    for window in (*_stated_windows(frame), *_table_windows(frame)):
        distinct.setdefault((window.low, window.high), window)
    return list(distinct.values())


def window_notes(frame: Frame) -> list[str]:
    """Say so if the window in which a frame opens is a curve, since contrast limits cannot bend."""
    if not any(_stated_windows(frame)):
        if any(_table_windows(frame)):
            return ["its VOI table is shown as a straight line"]
    elif frame.get("VOILUTFunction") == "SIGMOID":
        return ["its window is a sigmoid, and is shown as a straight line of the same slope"]
    return []


def _stated_windows(frame: Frame) -> Iterator[Window]:
    centres, widths, names = (
        as_list(frame.get(f"Window{tag}")) for tag in ("Center", "Width", "CenterWidthExplanation")
    )
    is_linear = frame.get("VOILUTFunction") in (None, "LINEAR")
    for centre, width, name in zip(centres, widths, names + [""] * len(centres), strict=False):
        if not (isinstance(centre, float) and isinstance(width, float) and width > 0):
            continue
        low, high = centre - width / 2, centre + width / 2
        if is_linear and width > 1:  # its width counts both ends
            high -= 1
        elif is_linear and width == 1 and centre.is_integer():  # a threshold
            low, high = centre - 1, centre
        name = f"{without_patient(str(name), frame)} (W {width:g}, L {centre:g})"
        yield Window(name.strip(), low, high)


def _table_windows(frame: Frame) -> Iterator[Window]:
    """The values over which each VOI table rises."""
    for table in frame.holder("VOILUTSequence").get("VOILUTSequence") or ():
        descriptor, entries = as_list(table.get("LUTDescriptor")), table.get("LUTData")
        if len(descriptor) != 3 or not entries:
            continue
        count, first = descriptor[0] or 2**16, descriptor[1]
        if frame.number("PixelRepresentation") and first >= 2**15:
            first -= 2**16
        if isinstance(entries, bytes):
            entries = np.frombuffer(entries, "<u2" if len(entries) >= 2 * count else "u1")
        changes = np.flatnonzero(np.diff(np.ravel(entries)[:count]))
        if changes.size:
            name = without_patient(str(table.get("LUTExplanation") or ""), frame)
            ends = float(first + changes[0]), float(first + changes[-1] + 1)
            yield Window(f"{name} table, as a straight line".strip(), *ends)


def title_of(frame: Frame) -> str:
    number, description = frame.number("SeriesNumber"), str(frame.get("SeriesDescription") or "")
    if is_in_other_script(description, str(frame.header.get("PatientName") or "")):
        description = ""
    words = frame.get("Modality") or "DICOM", number and f"{number:.0f}"
    return " ".join(str(word) for word in (*words, without_patient(description, frame)) if word)


def without_patient(text: str, frame: Frame) -> str:
    """Free text, or nothing if someone has typed the patient's name or number into it."""
    details = (str(frame.header.get(tag) or "") for tag in _PATIENT_TAGS)
    return "" if mentions(text, details) else text
