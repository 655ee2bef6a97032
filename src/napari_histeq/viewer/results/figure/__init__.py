"""Collecting a figure's content from the viewer: the region in view of originals and results."""

from napari_histeq.viewer.results.figure.collecting import content_of
from napari_histeq.viewer.results.figure.content import Content
from napari_histeq.viewer.results.figure.reading import Choices, curves_of
from napari_histeq.viewer.results.figure.subjects import Subject, selected_subjects

__all__ = ["Choices", "Content", "Subject", "content_of", "curves_of", "selected_subjects"]
