"""Saving, loading and copying the recipe of the selected image."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from napari_histeq.core import require_curves
from napari_histeq.recipes.curve import Curve
from napari_histeq.recipes.recipe import Recipe, get_treatment
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.results.description import NOTHING_DONE
from napari_histeq.viewer.results.methods_text import methods_text
from napari_histeq.viewer.results.snippet import CURVE_FILE, snippet
from napari_histeq.viewer.state.loading import load_treatment
from napari_histeq.widgets.common.file_dialogs import ask_for_recipe, ask_save_path
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import menu_button


class RecipeMenu:
    """The Recipe button and what its entries do."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        actions = {
            "Save recipe…": self._ask_save,
            "Save the fitted curve…": self._ask_save_curve,
            "Load recipe…": self._ask_load,
            "Copy as Python": self.copy_as_python,
            "Copy a sentence for the methods section": self.copy_sentence,
        }
        self.button = menu_button(
            "Recipe",
            "Keep what is done here, to repeat it on other images, from Python or on a folder.",
            {title: partial(panel.when_ready, action) for title, action in actions.items()},
        )

    def _ask_save(self) -> None:
        if path := ask_save_path(self._panel, "Save recipe", "recipe", {"Recipe": ".json"}):
            self.save(path)

    def _ask_save_curve(self) -> None:
        if path := ask_save_path(
            self._panel, "Save curve", Path(CURVE_FILE).stem, {"Curve": ".json"}
        ):
            self.save_curve(path)

    def _ask_load(self) -> None:
        if path := ask_for_recipe(self._panel):
            self.load(path)

    def save(self, path: Path) -> None:
        """Save what is done to the selected image as a recipe."""
        with self._panel.reporting():
            check_not_open(path)
            description = self._panel.session.describe()
            description.recipe.save(path)
            self._panel.status.tell(f"Saved {path.name}: {description.title}.", description.caveats)

    def save_curve(self, path: Path) -> None:
        """Save the fitted curves. Unlike a recipe, they map every image identically."""
        with self._panel.reporting():
            check_not_open(path)
            description = self._panel.session.describe()
            plans = [x and x.plan for x in description.slots]
            if not any(plans):
                raise ValueError(NOTHING_DONE)
            if not description.is_composite:
                if plans[1:] and not description.shares_curve:
                    raise ValueError("these images each have a curve of their own; select one")
                plans = [next(filter(None, plans))] * len(plans)
            for treatment in (plan.treatment for plan in plans if plan):
                require_curves(treatment)

            def work() -> None:
                each = [plan.fit().with_curves() if plan else None for plan in plans]
                Curve(description.combine(each)).save(path)

            self._panel.runner.start(work, lambda _: self._panel.status.say(f"Saved {path.name}."))

    def load(self, path: Path) -> None:
        """Give the selected images the settings of a recipe, or of a saved result."""
        panel = self._panel
        with panel.reporting():
            recipe = Recipe.load(path)
            note = load_treatment(panel.state, panel.selection.required(), get_treatment(recipe))
            panel.status.say(f"Loaded {path.name}; {note}." if note else f"Loaded {path.name}.")

    def copy_as_python(self) -> None:
        """Copy code for napari's console that makes the same pixels."""
        with self._panel.reporting():
            description = self._panel.session.describe()
            _copy(snippet(description))
            caveats = [*description.remarks]
            caveats += [f"{x.name} was edited by hand, which it omits." for x in description.edited]
            if description.shares_curve:
                caveats.append("It reads the shared curve, so save that too.")
            self._panel.status.tell(
                "Copied Python. In napari's console it makes `result`.", caveats
            )

    def copy_sentence(self) -> None:
        """Copy a sentence for a paper's methods section."""
        panel = self._panel
        with panel.reporting():
            description = panel.session.describe()

            def done(text: str) -> None:
                _copy(text)
                panel.status.tell("Copied a sentence on what is done.", description.remarks)

            text = methods_text(panel.state, description.channels, description.edited)
            panel.runner.start(text, done)


def _copy(text: str) -> None:
    clipboard: Any = QApplication.clipboard()
    clipboard.setText(text)
