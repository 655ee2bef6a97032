"""A figure's pictures, titles and caption, once its pixels have been read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from napari_histeq import figures
from napari_histeq.figures import HistogramPlot, View


class Title(NamedTuple):
    """Lettering that the user can edit. An edit lasts until its layer is renamed."""

    owner: str
    """Tells apart titles that have the same default."""
    default: str


MERGE = Title("merge", "Merge")


@dataclass(frozen=True, eq=False)
class Row:
    """An original or a result, under one letter: a panel, a row of channels, or a strip."""

    title: Title
    channels: Sequence[Title]
    frames: Sequence[View]
    write_methods: Callable[[Sequence[str]], str]
    """Says how it was adjusted and displayed, given the names of its channels."""
    pixels_text: str
    """Says which slices and frames it shows."""
    is_optional: bool = False
    """True for the original of a result."""


@dataclass(frozen=True, eq=False)
class ChannelHistogram:
    """The histogram of one channel of an original."""

    picture: Title
    channel: Title
    plot: HistogramPlot


@dataclass(frozen=True, eq=False)
class Content:
    """Everything that a figure can show, with the user's titles and choice of parts."""

    rows: Sequence[Row]
    counted: Sequence[ChannelHistogram]
    caveats: Sequence[str]
    """Warnings on how the figure differs from the canvas, or could mislead."""
    edits: Mapping[Title, str] = field(default_factory=dict)
    has_originals: bool = True
    has_histograms: bool = False
    has_caption: bool = True

    @property
    def shown_rows(self) -> list[Row]:
        """The rows that are drawn, in their order."""
        return [row for row in self.rows if self.has_originals or not row.is_optional]

    @property
    def titles(self) -> list[Title]:
        """The titles that are drawn: those of the rows, and then those of their channels."""
        titles = [row.title for row in self.shown_rows]
        if any(len(row.channels) > 1 for row in self.rows):
            titles += [channel for row in self.rows for channel in row.channels]
            titles.append(MERGE)
        return list(dict.fromkeys(titles))

    def get_text(self, title: Title) -> str:
        """Return a title as the user has edited it."""
        return self.edits.get(title, title.default)

    @property
    def views(self) -> list[View]:
        """The frames of each row, with their titles."""
        views = []
        for row in self.shown_rows:
            for view in row.frames:
                pairs = zip(view.planes, self._name_channels(row), strict=True)
                planes = [replace(plane, name=name) for plane, name in pairs]
                title, merge = self.get_text(row.title), self.get_text(MERGE)
                views.append(replace(view, title=title, planes=planes, merge_title=merge))
        return views

    @property
    def histograms(self) -> list[HistogramPlot]:
        """The histogram of each original channel, with the curves of its results."""
        has_several_pictures = len({each.picture for each in self.counted}) > 1
        plots = []
        for each in self.counted:
            title = self.get_text(each.channel) if MERGE in self.titles else "Histogram"
            if has_several_pictures:
                title = f"{self.get_text(each.picture)}: {title}"
            curves = {}
            for letter, row in zip(figures.generate_letters(), self.shown_rows, strict=False):
                if each.channel in row.channels and not row.frames[0].is_original:
                    plane = row.frames[0].planes[row.channels.index(each.channel)]
                    if plane.curve:
                        curves[letter] = plane.curve
            plots.append(replace(each.plot, title=title, curves=curves))
        return plots

    @property
    def caption(self) -> str:
        """The text that says, by the rows' letters, what each shows and what was done to it."""
        rows = self.shown_rows
        pixels = self._join([row.pixels_text for row in rows])
        methods = self._join([row.write_methods(self._name_channels(row)) for row in rows])
        sentences = [pixels, methods]
        if self.has_histograms and rows[0].frames[0].stamp:
            sentences.append("Histograms are of the first frame that is shown.")
        return " ".join(filter(None, sentences))

    def _name_channels(self, row: Row) -> list[str]:
        names = enumerate(map(self.get_text, row.channels), 1)
        return [name.strip() or f"Channel {number}" for number, name in names]

    def _join(self, texts: Sequence[str]) -> str:
        """Join a text for each row. Equal ones are given once, after the letters of their rows."""
        letters: dict[str, list[str]] = {}
        for letter, text in zip(figures.generate_letters(), texts, strict=False):
            letters.setdefault(text, []).append(letter)
        if len(letters) == 1:
            return texts[0]
        return " ".join(f"({', '.join(own)}) {text}" for text, own in letters.items() if text)

    def list_notes(self) -> list[str]:
        """List the caveats, and say if no font can draw some of the lettering."""
        lettering = [self.get_text(title) for title in self.titles]
        if self.has_histograms:
            lettering += [plot.title for plot in self.histograms]
        if self.has_caption:
            lettering.append(self.caption)
        missing = [f"{note[0].upper()}{note[1:]}." for note in figures.check_glyphs(lettering)]
        return [*self.caveats, *missing]

    def draw(self, suffix: str, width: float, dpi: float | None = None) -> bytes:
        """Render the figure on a page that is `width` mm wide."""
        return figures.figure(
            self.views,
            suffix,
            histograms=self.histograms if self.has_histograms else (),
            caption=self.caption if self.has_caption else "",
            dpi=dpi,
            width=width,
            frames=len(self.rows[0].frames),
        )
