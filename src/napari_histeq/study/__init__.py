"""Studies: many images by many methods, as a table or a report. No window is needed."""

from napari_histeq.study.exporting import STUDY_SUFFIXES, export_study, export_sweep
from napari_histeq.study.images import StudyImage

__all__ = ["STUDY_SUFFIXES", "StudyImage", "export_study", "export_sweep"]
