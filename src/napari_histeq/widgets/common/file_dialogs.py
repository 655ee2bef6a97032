"""Asking which files to open, and where to save."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from napari.layers import Image
from napari.utils.history import get_open_history, update_open_history
from qtpy.QtWidgets import QFileDialog, QMessageBox

from napari_histeq.io import formats
from napari_histeq.viewer.base.file_facts import facts_of
from napari_histeq.viewer.results.naming import picture_name
from napari_histeq.widgets.common.panel import Panel

_IMAGE_KINDS = {
    "OME-TIFF": ".ome.tif",
    "ImageJ TIFF": ".tif",
    "NIfTI": ".nii",
    "OME-Zarr": ".ome.zarr",
    "PNG, as on the screen": ".png",
    "MRC": ".mrc",
    "NRRD": ".nrrd",
}


def ask_which_to_open(panel: Panel) -> list[Path]:
    """Ask for image files. The list is empty if the user cancels."""
    title = "Open images; one slice opens its DICOM series"
    return _remembered(QFileDialog.getOpenFileNames(panel.native, title, _last_folder())[0])


def ask_for_folder(panel: Panel, title: str) -> list[Path]:
    """Ask for a folder, and return it in a list that is empty if the user cancels."""
    return _remembered([QFileDialog.getExistingDirectory(panel.native, title, _last_folder())])


def ask_for_recipe(panel: Panel) -> Path | None:
    """Ask for a recipe, or for a saved result that holds one."""
    kinds = "Recipes (*.json);;Saved results (*)"
    chosen, _ = QFileDialog.getOpenFileName(panel.native, "Load recipe", _last_folder(), kinds)
    return next(iter(_remembered([chosen])), None)


def ask_where_to_save(panel: Panel, sources: Sequence[Image], is_enhanced: bool) -> Path | None:
    """Ask where to save an image. The default is NIfTI if it has a placement, else OME-TIFF."""
    usual = "NIfTI" if "placement" in facts_of(sources[0]) else "OME-TIFF"
    name = stem_for(sources) + ("_enhanced" if is_enhanced else "_copy")
    return ask_save_path(panel, "Save", name, {usual: _IMAGE_KINDS[usual]} | _IMAGE_KINDS)


def stem_for(sources: Sequence[Image]) -> str:
    """Suggest a file name, without a suffix, for something made from these layers."""
    return re.sub(r"[^\w-]+", "_", picture_name(sources)).strip("_") or "image"


def ask_save_path(panel: Panel, title: str, stem: str, kinds: Mapping[str, str]) -> Path | None:
    """Ask for a path, adding a missing suffix. `kinds` maps format to suffix, the default first."""
    filters = {f"{kind} (*{suffix})": suffix for kind, suffix in kinds.items()}
    start = str(Path(_last_folder()) / stem)
    chosen, kind = QFileDialog.getSaveFileName(panel.native, title, start, ";;".join(filters))
    if not chosen:
        return None
    [path], suffixes = _remembered([chosen]), tuple(kinds.values())
    if path.name.lower().endswith(suffixes) or (
        ".tif" in suffixes and formats.format_of_name(path)
    ):
        return path
    # The dialog confirmed overwriting only the name as typed, so ask again with the suffix.
    path = path.with_name(path.name + filters.get(kind, suffixes[0]))
    if not path.exists():
        return path
    answer = QMessageBox.question(panel.native, title, "A file of this name exists. Replace it?")
    return path if answer == QMessageBox.StandardButton.Yes else None


def _last_folder() -> str:
    return next(iter(get_open_history()), "")


def _remembered(chosen: Sequence[str]) -> list[Path]:
    """Convert chosen names to paths, and let napari's dialogs start in their folder too."""
    if paths := [Path(name) for name in chosen if name]:
        update_open_history(str(paths[0]))
    return paths
