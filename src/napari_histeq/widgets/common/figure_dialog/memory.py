"""What the Figure dialog remembers while the viewer is open."""

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from napari_histeq.viewer.results.figure import Choices
from napari_histeq.viewer.results.figure.content import Title
from napari_histeq.viewer.state.store import ViewerState


@dataclass
class FigureMemory:
    """The dialog's last settings. Those that suit one image only are kept by its layer's id."""

    width: float | None = None
    """In mm; None until the user has chosen one."""
    has_originals: bool = True
    has_histograms: bool = False
    has_caption: bool = True
    titles: dict[Title, str] = field(default_factory=dict)
    choices: dict[str, Choices] = field(default_factory=dict)
    typed: set[tuple[str, bool]] = field(default_factory=set)
    """The layers whose time step (True) or pixel size (False) was typed, and can be corrected."""
    times_opened: int = 0


_memories: WeakKeyDictionary[ViewerState, FigureMemory] = WeakKeyDictionary()


def get_memory(state: ViewerState) -> FigureMemory:
    """Return a viewer's figure settings, which are made on first use."""
    return _memories.setdefault(state, FigureMemory())
