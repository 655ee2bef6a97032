"""What a comparison tries: some methods, or some values of one method's parameter."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit
from qtpy.QtWidgets import QMenu, QPushButton

from napari_histeq.core import METHODS, Treatment
from napari_histeq.core.spec.parameters import Choice, Flag, ImageParameter, Number, Parameter, Size
from napari_histeq.recipes.recipe import Recipe, get_treatment
from napari_histeq.viewer.state.settings import AUTO
from napari_histeq.widgets.common.manifest import method_label
from napari_histeq.widgets.common.parts import Chooser, Form, add_action, row

SWEEP_STEPS = 6
CLASSICS = ("he", "bbhe", "dsihe", "rmshe", "qhecl", "clahe")


class _StayOpenMenu(QMenu):
    """A menu that stays open on a click, so that several methods can be checked."""

    def mouseReleaseEvent(self, event: Any) -> None:
        action = self.activeAction()
        if action is not None and (action.isCheckable() or action.text() == "None"):
            action.trigger()
        else:
            super().mouseReleaseEvent(event)


class TrialChooser(Form):
    """The choice of methods, or of values, to compare."""

    def __init__(self) -> None:
        comparable = {
            name: m for name, m in METHODS.items() if not (m.needs_image or m.along_series)
        }
        sweeps = [
            (f"{name}: {key}", f"{name} {key}")
            for name, method in comparable.items()
            for key, parameter in method.parameters.items()
            if not isinstance(parameter, ImageParameter)
        ]
        self.kind = Chooser(
            [("Methods", ""), *sweeps],
            tooltip="Compare methods at their defaults, or sweep one parameter of one method.",
        )
        self.values = LineEdit(tooltip="The values to try, with commas between them.")
        self.methods_button = QPushButton()
        self.methods_button.setToolTip(
            "The methods to try. Those that need a second image are in Enhance."
        )
        super().__init__(("Try", row(self.kind, self.methods_button)), ("Values", self.values))

        menu: Any = _StayOpenMenu(self.methods_button)
        add_action(menu, "All", lambda: self.tick(*comparable, auto=True))
        add_action(menu, "None", lambda: self.tick(auto=False))
        add_action(
            menu, f"Six classics: {', '.join(CLASSICS)}", lambda: self.tick(*CLASSICS, auto=False)
        )
        self.recipe_entry = menu.addAction("Add a saved recipe to a study…")
        menu.addSeparator()
        self.recipes: dict[str, Treatment] = {}
        """Saved recipes that take part in a study, by their labels."""
        self._order: list[str] = []
        """The ticked methods, in the order in which they were ticked."""
        self._ticks = {AUTO: menu.addAction("Auto")}
        self._ticks |= {name: menu.addAction(method_label(name)) for name in comparable}
        for name, action in self._ticks.items():
            action.setCheckable(True)
            action.toggled.connect(partial(self._toggled, name))
        self.methods_button.setMenu(menu)
        self.tick(*comparable, auto=True)
        self.kind.changed.connect(self._show_kind)
        self._show_kind("")

    @property
    def is_sweep(self) -> bool:
        return bool(self.kind.value)

    @property
    def has_auto(self) -> bool:
        """Whether Auto is tried beside the methods."""
        return AUTO in self._order and not self.is_sweep

    def tick(self, *names: str, auto: bool = True) -> None:
        """Tick these methods in this order, and nothing else."""
        self.recipes.clear()
        for action in self._ticks.values():
            action.setChecked(False)
        for name in names:
            self._ticks[name].setChecked(True)
        self._ticks[AUTO].setChecked(auto)
        self._show_count()

    def add_recipe(self, path: Path) -> None:
        """Let a saved recipe take part in a study, under its file's name."""
        self.recipes[path.stem] = get_treatment(Recipe.load(path))
        self._show_count()

    def chosen(self) -> list[tuple[str, str, dict[str, Any]]]:
        """List the label, the method and the parameters of each trial, apart from Auto."""
        if self.kind.value:
            name, key = self.kind.value.split()
            words = [word.strip() for word in self.values.value.split(",") if word.strip()]
            parse, defaults = METHODS[name].parameters[key].parse, METHODS[name].defaults()
            chosen = [(f"{key} {word}", name, defaults | {key: parse(word)}) for word in words]
        else:
            ticked = [name for name in self._order if name != AUTO]
            chosen = [(name, name, METHODS[name].defaults()) for name in ticked]
        if not (chosen or self.has_auto or self.recipes):
            raise ValueError("there is nothing to try; choose some methods, or give some values")
        return chosen

    def _toggled(self, name: str, is_ticked: bool) -> None:
        self._order = [other for other in self._order if other != name]
        if is_ticked:
            self._order.append(name)
        self._show_count()

    def _show_count(self) -> None:
        count = len(self._order) + len(self.recipes)
        self.methods_button.setText(
            "All" if len(self._order) == len(self._ticks) else f"{count} chosen"
        )

    def _show_kind(self, sweep: str) -> None:
        self.methods_button.setVisible(not sweep)
        self.show_row(self.values, bool(sweep))
        if sweep:
            name, key = sweep.split()
            self.values.value = ", ".join(_usual_values(METHODS[name].parameters[key]))


def _usual_values(parameter: Parameter) -> list[str]:
    if isinstance(parameter, Number):
        low, high = parameter.usual
        values = (np.geomspace if 0 < 10 * low <= high else np.linspace)(low, high, SWEEP_STEPS)
        if isinstance(parameter.default, int | float):
            values[np.abs(values - parameter.default).argmin()] = parameter.default
        return list(dict.fromkeys(f"{x:.0f}" if parameter.whole else f"{x:.2g}" for x in values))
    if isinstance(parameter, Choice):
        return list(parameter.choices)
    if isinstance(parameter, Size):
        return ["16", "32", "64", "128", "256"]
    return ["true", "false"] if isinstance(parameter, Flag) else ["2", "4", "8", "16", "32"]
