"""Saving, loading and copying the settings of a method's widget."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QApplication, QFileDialog

from napari_histeq.recipes.recipe import Recipe, recipe_from_record, recipe_from_request
from napari_histeq.viewer import geometry, layers
from napari_histeq.viewer.choices import Scope, choose, from_arguments
from napari_histeq.viewer.snippet import snippet
from napari_histeq.widgets.parts import ask_save_path, menu_button

if TYPE_CHECKING:
    from napari_histeq.widgets.enhance import MethodWidget


class RecipeMenu:
    """The Recipe button and what its entries do."""

    def __init__(self, panel: "MethodWidget") -> None:
        self._panel = panel
        self.button = menu_button(
            "Recipe",
            "Keep these settings, to repeat them on other images, from Python or on a folder.",
            {
                "Save recipe…": self._ask_save,
                "Load recipe…": self._ask_load,
                "Restore from the selected result": self.restore,
                "Copy as Python": self.copy_as_python,
            },
        )

    def _ask_save(self) -> None:
        if path := ask_save_path(
            self._panel, "Save recipe", f"{self._panel.method}.json", "Recipes"
        ):
            self.save(path)

    def _ask_load(self) -> None:
        path, _ = QFileDialog.getOpenFileName(
            self._panel.native, "Load recipe", "", "Recipes (*.json)"
        )
        if path:
            self.load(Path(path))

    def save(self, path: Path) -> None:
        with self._panel.reporting():
            recipe = recipe_from_request(self._panel.job()[1])
            recipe.save(path)
            needs = f" It will need a {' and a '.join(recipe.needs)}." if recipe.needs else ""
            self._panel.status.say(f"Saved {path.name}.{needs}")

    def load(self, path: Path) -> None:
        with self._panel.reporting():
            self.use(Recipe.load(path), self._panel.source())
            self._panel.status.say(f"Loaded {path.name}.")

    def use(self, recipe: Recipe, layer: Any) -> None:
        self._panel.set_method(recipe.method)
        choose(layer, **from_arguments(recipe.arguments, "mask" in recipe.needs))
        self._panel.parameters.set_values(recipe.arguments)

    def restore(self) -> None:
        """Go back to the selected result's source, with the settings that made that result."""
        panel, viewer = self._panel, self._panel.viewer
        with panel.reporting():
            result = panel.source()
            record = layers.record_of(result)
            if record is None:
                raise ValueError(f"{result.name} has no record; select a result layer first")
            recipe, names = recipe_from_record(record), record.get("layer", {})
            panel.set_method(recipe.method)
            source = layers.source_of(viewer, result) or self._named(record.get("source")) or result
            viewer.layers.selection.active = source
            self.use(recipe, source)
            choose(source, mask=self._named(names.get("mask")))
            panel.parameters.set_values({"reference": self._named(names.get("reference"))})
            if "region" in names and source is not result:
                choose(source, scope=Scope.THIS_SLICE)
                geometry.go_to(viewer, source, tuple(slice(*span) for span in names["region"]))
            panel.status.say(f"Restored the settings of {result.name}.")

    def _named(self, name: str | None) -> Any:
        return next((layer for layer in self._panel.viewer.layers if layer.name == name), None)

    def copy_as_python(self) -> None:
        """Code for the selected result; for any other layer, for what Apply would do to it."""
        panel = self._panel
        with panel.reporting():
            layer = panel.source()
            record = layers.record_of(layer)
            source = layers.source_of(panel.viewer, layer) if record else layer
            if record is None:
                task, request = panel.job()
                record = request.written() | {"layer": task.layers | panel.parameters.layer_names()}
            else:
                recipe_from_record(record)  # says what is wrong with one that is not ours
            if source is not None:  # it may have been renamed since
                record = record | {"source": source.name}
            clipboard: Any = QApplication.clipboard()
            clipboard.setText(snippet(record, source is not None and source.multiscale))
            panel.status.say(
                f"Copied Python for {layer.name}. In napari's console it makes the array `result`."
            )
