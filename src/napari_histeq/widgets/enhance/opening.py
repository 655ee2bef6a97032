"""The Open button of the Enhance panel."""

from functools import partial
from pathlib import Path

from napari.layers import Image

from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.files import reader
from napari_histeq.viewer.files.to_layers import LayerData
from napari_histeq.widgets.common.file_dialogs import ask_for_folder, ask_which_to_open
from napari_histeq.widgets.common.manifest import PLUGIN
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import button, menu_button, narrow

MIXED_UNITS = (
    "The layers' units do not match, so napari warns and draws them without units. "
    "No result is affected. To end that, delete the layers of the other file."
)


class Opener:
    """Opens files or a folder in the background, and shows them alone."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        tip = (
            "Open TIFF, OME, CZI, ND2, LIF, DICOM, NIfTI and more, calibrated and with their "
            "channels. For a DICOM folder, pick any one of its files."
        )
        self.button = narrow(button("Open…", tip, lambda: self.open(ask_which_to_open(panel))), 60)
        folders = {
            "Open every image in a folder…": partial(self._ask_for_folder, stack=False),
            "Open a folder of numbered planes as one stack…": partial(
                self._ask_for_folder, stack=True
            ),
        }
        self.folder_button = menu_button("", "Open a whole folder.", folders)
        self.folder_button.setFixedWidth(20)

    def _ask_for_folder(self, stack: bool) -> None:
        self.open(ask_for_folder(self._panel, "Open a folder"), stack)

    def open(self, paths: list[Path], stack: bool = False) -> None:
        """Read files in the background. With `stack`, numbered files are one image's planes."""

        def read() -> tuple[list[LayerData], list[str]]:
            whole = paths if paths[0].is_dir() else reader.with_their_series(paths)
            return reader.read_layers(whole, stack=stack)

        if paths:
            self._panel.runner.start(read, lambda answer: self.show(*answer))

    def show(self, found: list[LayerData], problems: list[str]) -> None:
        """Add the opened layers, and hide all others, which may differ in position and size."""
        viewer, session = self._panel.viewer, self._panel.session
        session.comparison.set_mode(None)
        with session.state.rearranging():
            # Our sample has no units, so napari would ignore the file's units too.
            for image in filter(self._is_unused_sample, layers.images(viewer)):
                session.state.remove(image)
            session.previews.update()  # so that the sample's preview goes with it
            for layer in viewer.layers:
                layer.visible = False
            added = reader.add_layers(viewer, found)
        geometry.bring_into_view(viewer, added[-1])
        warnings = [f"{problem}." for problem in problems]
        if viewer.layers.extent.units is None:
            warnings.append(MIXED_UNITS)
        self._panel.status.tell("", warnings)

    def _is_unused_sample(self, image: Image) -> bool:
        sample = image.source.sample
        return bool(sample and sample[0] == PLUGIN) and not self._panel.state.results_of(image)
